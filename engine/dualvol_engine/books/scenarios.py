"""A whole book's scenarios, in the arrays that a single trade's have."""

import numpy as np

from dualvol_engine.books.joint import Joint
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Frame, Scenarios


class BookScenarios:
    """All that the pass for scenarios needs of a scheme. The parts have their own coefficients."""

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        self.times = joint.times
        self.steps = len(joint.times) - 1

    def scenario_frame(self) -> Frame:
        joint = self.joint
        by_step = "time", "asset"
        return Frame(
            times=self.times,
            arrays={
                "price": ("date", "asset"),
                "volatility": by_step,
                **dict.fromkeys(["underlying", "value", "cash"], ("date",)),
                "trade_payoff": ("trade",),
                "payoff": (),
            },
            sizes={"asset": joint.market.assets, "trade": len(joint.book.members)},
            entries=(),
            constants={
                "discount": (("date",), joint.discounts),
                "vol_min": (by_step, np.array([each.vol_min for each in joint.periods])),
                "vol_max": (by_step, np.array([each.vol_max for each in joint.periods])),
                "weight": (("asset",), joint.book.underlying.weights),
            },
        )

    def scenarios(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Scenarios:
        joint = self.joint
        frame = self.scenario_frame()
        arrays = {name: np.zeros((paths, *frame.shape(name))) for name in frame.arrays}
        for moment in joint.moments(rng, paths):
            date = moment.date
            arrays["price"][:, date] = moment.prices
            arrays["underlying"][:, date] = joint.book.underlying.level(moment.prices)
            for at, paid in moment.paid.items():
                arrays["trade_payoff"][:, at] += paid
                arrays["cash"][:, date] += paid / joint.discounts[date]
            arrays["value"][:, date] = (
                arrays["cash"][:, date] + moment.value / joint.discounts[date]
            )
            if moment.volatilities is not None:
                arrays["volatility"][:, date] = moment.volatilities
        arrays["payoff"] = arrays["trade_payoff"].sum(axis=1)
        return arrays
