"""The basis of products for the best or the worst of the weighted assets."""

import itertools
from collections.abc import Iterable

import numpy as np

from dualvol_engine.contracts.contract import Contract, Prices
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.sampled.basis import Basis
from dualvol_engine.schemes.sampled.gated import Gated, gates
from dualvol_engine.schemes.sampled.products import Products, thresholds
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.trade import Trade

_SPREAD = 5.0  # standard deviations
_GATHERED = 0.4  # of the training states, at the next jumps
_LEAN = 0.7  # of a width


def has_leaning_sets(trade: Trade) -> bool:
    """A common factor moves assets of uneven volatility apart. A few can afford to fit that."""
    market = trade.overall
    uneven = np.ptp(market.vol_max) > 0 or np.ptp(market.vol_min) > 0
    return bool(uneven) and market.uncertain and market.assets <= 4 and not has_gates(trade)


def has_gates(trade: Trade) -> bool:
    """Whether the value jumps on dates before maturity."""
    return trade.contract.underlying.is_rainbow and trade.contract.jumps and trade.acts_early


def sloping_range(contract: Contract) -> Floats:
    """The log levels beyond which no date's cash changes. They can be infinite."""
    corners = sorted(level for time in contract.dates for level in contract.near_corners(time)) or [
        0.0
    ]
    possible = contract.possible_states(contract.maturity) or []
    running, ends = np.array(list(itertools.product(*possible))), []
    for corner, outward in ((corners[0], -1), (corners[-1], 1)):
        near, far = (Prices(np.full(len(running), corner * k**outward)) for k in (2.0, 4.0))
        level = corner > 0 and all(
            np.allclose(
                contract.act(time, near, running).cash, contract.act(time, far, running).cash
            )
            for time in contract.dates
        )
        ends.append(np.log(corner) if level else outward * np.inf)
    return np.array(ends)


def _own_shares(matrices: Floats) -> Floats:
    """Of an asset's volatility, what a common factor leaves under each matrix."""
    correlations = (np.sum(matrices, axis=2).mean(axis=1) - 1) / max(matrices.shape[1] - 1, 1)
    return np.sqrt(np.clip(1 - correlations, 0.05, 1))


class RainbowFeatures:
    """A minimum is a maximum of the negated log prices, which are then the features."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, underlying = schedule, schedule.contract.underlying
        self.side, self.offsets = 1 if underlying.kind == "max" else -1, np.log(underlying.weights)
        self.sloping = sloping_range(schedule.contract)

    def __call__(self, date: int, states: Floats) -> Floats:
        return self.side * (states[:, : len(self.offsets)] + self.offsets)

    def bases(self, design: Design, pilot: Iterable[Floats], matrices: Floats) -> list[Basis]:
        """`matrices` are the correlations of least and most variance."""
        tables = design.keep_rows(
            "thresholds", lambda: (self._thresholds(*each, matrices) for each in enumerate(pilot))
        )
        assets, dates = len(self.offsets), range(self.schedule.steps)
        bases = [Products(row.reshape(-1, 3 + 2 * assets)) for row in tables]
        if not has_gates(self.schedule.trade):
            return list(bases)
        tables = design.keep_rows("gates", lambda: (self._gates(d, matrices) for d in dates))
        return [Gated(*each, assets) for each in zip(bases, tables, strict=True)]

    def _thresholds(self, date: int, states: Floats, matrices: Floats) -> Floats:
        """Sets for calm and wild constant volatilities, to the next event and to maturity."""
        schedule, times = self.schedule, self.schedule.times
        following = date + 1 if schedule.contract.american else schedule.following(date)
        near, far = times[[following, -1]] - times[date]
        near, market = max(near, far / 9), schedule.trade.market.over(times[date], times[-1])
        wild = np.maximum(market.vol_max, 1e-4)
        calm = np.maximum(market.vol_min, wild / 4)
        own = _own_shares(matrices)
        sets = [(wild, far, own.max()), (np.sqrt(wild * calm), np.sqrt(near * far), own.mean())]
        sets.append((calm, near, own.min()))
        if near == far and not market.uncertain:
            sets[1:] = [(wild, far, 0.7 * own.max())]
        widths = np.array([vols * np.sqrt(years) * share for vols, years, share in sets])
        shifts = np.array([(market.carry - vols**2 / 2) * years for vols, years, _ in sets])
        dividends = sum(each for later, each in schedule.dividends.items() if later > date)
        shifts = self.side * (shifts - np.minimum(dividends / market.spot, 1))
        if has_leaning_sets(schedule.trade):  # the wild and the calm, each asset ahead in turn
            copies = np.repeat([0, -1], market.assets)
            ahead = _LEAN * np.tile(np.eye(market.assets), (2, 1)) * widths[copies]
            shifts = np.vstack([shifts, shifts[copies] + self.side * ahead])
            widths = np.vstack([widths, widths[copies]])
        maxima = self(date, states).max(axis=1)
        low, high = np.quantile(maxima, [0.001, 0.999]) + widths.max() * np.array([-1, 1])
        margin = _SPREAD * wild.max() * np.sqrt(far) + np.abs(shifts).max()
        least, most = self._sloping_range(margin)
        if max(low, least) < min(high, most):
            low, high = max(low, least), min(high, most)
        return thresholds(low, high, widths, shifts)

    def _gates(self, date: int, matrices: Floats) -> Floats:
        """A table for `Gated`: the next date's jumps as seen from now, and the dates after it."""
        schedule, market, times = self.schedule, self.schedule.trade.market, self.schedule.times
        following = schedule.following(date)
        near, far = (market.over(times[date], times[each]) for each in (following, -1))
        years = times[[following, schedule.following(following), -1]] - times[date]
        years[1:] = np.maximum(years[1:], times[-1] / len(schedule.own_times))
        wild, own = np.maximum(near.vol_max, 1e-4), _own_shares(matrices)
        calm, usual = np.maximum(near.vol_min, wild / 4), np.maximum(far.vol_mid, 1e-4)
        deviations = np.sqrt(years)[[0, 0, 1, 2], None] * [wild, calm, usual, usual]
        due = sum(each for later, each in schedule.dividends.items() if date < later <= following)
        drift = self.side * (near.carry - wild * calm / 2) * years[0]
        shares, tables = [own.max(), own.min(), own.mean(), own.mean()], []
        for level in self._jumps(date):
            level = self.side * np.log(np.exp(self.side * level) + due * np.exp(self.offsets))
            tables.append(gates(level - drift, deviations, shares))
        return np.array(tables)

    def _jumps(self, date: int) -> list[float]:
        """The features' maxima at which the value next jumps."""
        schedule, following = self.schedule, self.schedule.following(date)
        if not has_gates(schedule.trade):
            return []
        return [self.side * np.log(each) for each in schedule.near_corners(following) if each > 0]

    def gathered(self, date: int, logs: Floats, rng: np.random.Generator) -> Floats:
        """Training states, with some drawn together and moved to where the value next jumps."""
        if not (levels := self._jumps(date)):
            return logs
        schedule, count = self.schedule, int(_GATHERED * len(logs))
        now, then = schedule.times[[date, schedule.following(date)]]
        width = schedule.trade.market.over(now, then).vol_max.max() * np.sqrt(then - now)
        behind = self(date, logs[:count])
        behind -= behind.max(axis=1, keepdims=True)
        least = np.minimum(3 * width / (1e-9 - behind.mean(axis=1, keepdims=True)), 1)
        behind *= least ** np.maximum(rng.uniform(-1, 1, behind.shape), 0)
        aims = rng.choice(levels, (count, 1)) + 1.5 * width * rng.standard_normal((count, 1))
        return np.vstack([self.side * (aims + behind) - self.offsets, logs[count:]])

    def _sloping_range(self, margin: float) -> Floats:
        """Beyond it the value is level, as all the cash is, so thresholds would be wasted."""
        return np.sort(self.side * (self.sloping + np.array([-margin, margin])))
