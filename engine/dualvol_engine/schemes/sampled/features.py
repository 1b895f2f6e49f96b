"""What the value is regressed on where nothing more is known of its form."""

import numpy as np

from dualvol_engine.contracts.custom import Custom
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.running.charts import chart_for
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.motion import Motion

_POLYNOMIAL_STATES = 7


class CustomFeatures:
    """The user's; else the state if it is small, with the payoff as it stands if not tiny."""

    def __init__(self, contract: Custom, assets: int) -> None:
        self.functions, self.assets = contract.functions, assets

    def __call__(self, date: int, states: Floats) -> Floats:
        logs, running = np.hsplit(states, [self.assets])
        if self.functions.features is not None:
            return self.functions.features(np.exp(logs), running)
        if states.shape[1] <= 2:
            return states
        payoff = self.functions.payoff(np.exp(logs), running)
        if states.shape[1] <= _POLYNOMIAL_STATES:
            return np.column_stack([states, payoff])
        return np.column_stack([logs.mean(axis=1), logs.std(axis=1), running, payoff])


class LevelFeatures:
    """The underlying and the running state, in their chart. With no such state, the second is the
    first asset if it is the unit of payment, and otherwise the share that dividends will take.
    Hedges on single assets need their prices."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.contract, market = schedule, schedule.contract, schedule.trade.market
        self.assets, underlying, times = market.assets, self.contract.underlying, schedule.times
        forwards = underlying.level(np.array([market.spot * market.growth(0, t) for t in times]))
        growth = np.diff(np.log(forwards if forwards.min() > 0 else 1 + 0 * times)) / np.diff(times)
        none = 0 * growth
        motion = Motion(times, forwards[0], True, growth, none, none, none, 0 * times)
        many = self.contract.state_names and self.contract.possible_states(0.0) is None
        self.chart = chart_for(schedule, motion) if many else None

    def __call__(self, date: int, states: Floats) -> Floats:
        (logs, running), underlying = np.hsplit(states, [self.assets]), self.contract.underlying
        levels = underlying.level(np.exp(logs))
        if self.chart is not None:
            shift, scale, z = self.chart.coordinates(self.schedule.time(date + 1), running)
            return np.column_stack(
                [shift + scale * levels, z, *[logs] * self.contract.reads_assets]
            )
        if self.contract.reads_assets:
            return logs
        ahead = [amounts for later, amounts in self.schedule.dividends.items() if later > date]
        if self.contract.in_first_asset:
            return np.column_stack([np.log(levels), logs[:, 0]])
        if not ahead:
            return np.log(levels)[:, None]
        shares = np.minimum(np.sum(ahead, axis=0) * np.exp(-logs), 1) @ underlying.weights
        return np.column_stack([np.log(levels), shares])
