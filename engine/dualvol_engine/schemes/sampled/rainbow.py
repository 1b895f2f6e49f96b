"""The basis of products for the best or the worst of the weighted assets."""

from collections.abc import Iterable

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.sampled.basis import Basis
from dualvol_engine.schemes.sampled.products import Products, thresholds
from dualvol_engine.schemes.schedule import Schedule

_SPREAD = 5.0  # standard deviations
_LEAN = 0.7  # of a width


def has_leaning_sets(market: Period) -> bool:
    """A common factor moves assets of uneven volatility apart. A few can afford to fit that."""
    uneven = np.ptp(market.vol_max) > 0 or np.ptp(market.vol_min) > 0
    return bool(uneven) and market.uncertain and market.assets <= 4


class RainbowFeatures:
    """A minimum is a maximum of the negated log prices, which are then the features."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, underlying = schedule, schedule.contract.underlying
        self.side, self.offsets = 1 if underlying.kind == "max" else -1, np.log(underlying.weights)

    def __call__(self, date: int, states: Floats) -> Floats:
        return self.side * (states[:, : len(self.offsets)] + self.offsets)

    def bases(self, design: Design, pilot: Iterable[Floats], matrices: Floats) -> list[Basis]:
        """`matrices` are the correlations of least and most variance."""
        tables = design.keep_rows(
            "thresholds", lambda: (self._thresholds(*each, matrices) for each in enumerate(pilot))
        )
        return [Products(row.reshape(-1, 3 + 2 * len(self.offsets))) for row in tables]

    def _thresholds(self, date: int, states: Floats, matrices: Floats) -> Floats:
        """Sets for calm and wild constant volatilities, to the next event and to maturity."""
        schedule, times = self.schedule, self.schedule.times
        following = date + 1 if schedule.contract.american else schedule.following(date)
        near, far = times[[following, -1]] - times[date]
        near, market = max(near, far / 9), schedule.trade.market.over(times[date], times[-1])
        wild = np.maximum(market.vol_max, 1e-4)
        calm = np.maximum(market.vol_min, wild / 4)
        correlations = np.sum(matrices, axis=2).mean(axis=1) - 1
        own = np.sqrt(np.clip(1 - correlations / max(market.assets - 1, 1), 0.05, 1))
        sets = [(wild, far, own.max()), (np.sqrt(wild * calm), np.sqrt(near * far), own.mean())]
        sets.append((calm, near, own.min()))
        if near == far and not market.uncertain:
            sets[1:] = [(wild, far, 0.7 * own.max())]
        widths = np.array([vols * np.sqrt(years) * share for vols, years, share in sets])
        shifts = np.array([(market.carry - vols**2 / 2) * years for vols, years, _ in sets])
        dividends = sum(each for later, each in schedule.dividends.items() if later > date)
        shifts = self.side * (shifts - np.minimum(dividends / market.spot, 1))
        if has_leaning_sets(
            schedule.trade.overall
        ):  # the wild and the calm, each asset ahead in turn
            copies = np.repeat([0, -1], market.assets)
            ahead = _LEAN * np.tile(np.eye(market.assets), (2, 1)) * widths[copies]
            shifts = np.vstack([shifts, shifts[copies] + self.side * ahead])
            widths = np.vstack([widths, widths[copies]])
        maxima = self(date, states).max(axis=1)
        low, high = np.quantile(maxima, [0.001, 0.999]) + widths.max() * np.array([-1, 1])
        margin = _SPREAD * wild.max() * np.sqrt(far) + np.abs(shifts).max()
        least, most = self._sloping_range(margin, states[:16, market.assets :])
        if max(low, least) < min(high, most):
            low, high = max(low, least), min(high, most)
        return thresholds(low, high, widths, shifts)

    def _sloping_range(self, margin: float, running: Floats) -> Floats:
        """Beyond it the value is level, as all the cash is, so thresholds would be wasted."""
        contract, ends = self.schedule.contract, []
        corners = sorted(self.schedule.corners_ahead(-1)) or [0.0]
        for corner, outward in ((corners[0], -1), (corners[-1], 1)):
            near, far = (Prices(np.full(len(running), corner * k**outward)) for k in (2.0, 4.0))
            level = corner > 0 and all(
                np.allclose(
                    contract.act(time, near, running).cash, contract.act(time, far, running).cash
                )
                for time in contract.dates
            )
            ends.append(np.log(corner) + outward * margin if level else outward * np.inf)
        return np.sort(self.side * np.array(ends))
