"""The basis of products for the best or the worst of the weighted assets."""

import itertools
from functools import partial

import numpy as np

from dualvol_engine.bases.basis import Settings, ValueFunction
from dualvol_engine.bases.features.basis import ContinuationBasis
from dualvol_engine.bases.features.gated import Gated, gates
from dualvol_engine.bases.features.products import Products, thresholds
from dualvol_engine.bases.features.slotted import Slotted
from dualvol_engine.bases.features.spaces import FunctionSpace
from dualvol_engine.bases.smooth import Derivatives, SmoothValue
from dualvol_engine.contracts.contract import Contract, Prices
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.log_prices.moves import FEW_ASSETS
from dualvol_engine.processes.log_prices.process import LogPriceProcess
from dualvol_engine.trades.needs import FEW_STATES, Need
from dualvol_engine.trades.trade import Trade

_PILOT_PATHS = 2048
_SPREAD = 5.0  # standard deviations
_GATHERED = 0.4  # of the training states, at the next jumps
_LEAD = 0.7  # of a width: how far one asset is ahead in its own sets


def has_leader_sets(trade: Trade) -> bool:
    """A common factor moves assets of uneven volatility apart. A few can afford to fit that."""
    market = trade.overall
    uneven = np.ptp(market.vol_max) > 0 or np.ptp(market.vol_min) > 0
    return bool(uneven) and market.uncertain and market.assets <= 4 and not has_gates(trade)


def has_tilted_sets(trade: Trade) -> bool:
    """For more, two sets follow that factor itself. On 20 they take a third off the fit's error."""
    market = trade.overall
    return bool(np.ptp(market.vol_max) > 0) and market.assets > 4 and not has_gates(trade)


def has_gates(trade: Trade) -> bool:
    """Whether the value jumps on dates before maturity."""
    return trade.contract.underlying.is_rainbow and trade.contract.jumps and trade.acts_early


def sloping_range(contract: Contract) -> Floats:
    """The log levels beyond which no date's cash changes. They can be infinite."""
    if contract.reads_assets:  # then its cash is no function of the level
        return np.array([-np.inf, np.inf])
    kinks = sorted(level for time in contract.dates for level in contract.near_kinks(time)) or [0.0]
    possible = contract.possible_states(contract.maturity) or []
    running = np.array(list(itertools.product(*possible)))

    def cash(time: float, level: float) -> Floats:
        levels = np.full(len(running), level)
        return contract.act(
            time, Prices(levels), contract.touch_beyond(time, levels, running)[0]
        ).cash

    ends = []
    for kink, outward in ((kinks[0], -1), (kinks[-1], 1)):
        near, far = (kink * k**outward for k in (2.0, 4.0))
        level = kink > 0 and all(np.allclose(cash(t, near), cash(t, far)) for t in contract.dates)
        ends.append(np.log(kink) if level else outward * np.inf)
    return np.array(ends)


def _own_shares(matrices: Floats) -> Floats:
    """Of an asset's volatility, what a common factor leaves under each matrix."""
    correlations = (np.sum(matrices, axis=2).mean(axis=1) - 1) / max(matrices.shape[1] - 1, 1)
    return np.sqrt(np.clip(1 - correlations, 0.05, 1))


class ProductBasis(ContinuationBasis):
    """A minimum is a maximum of the negated log prices, which are then the features."""

    needs = (
        Need("a best-of or worst-of", lambda trade: trade.contract.underlying.is_rainbow),
        FEW_STATES,
    )

    def __init__(self, process: LogPriceProcess, settings: Settings) -> None:
        contract = process.trade.contract
        self.side = 1 if contract.underlying.kind == "max" else -1
        self.offsets = np.log(contract.underlying.weights)
        self.sloping = sloping_range(contract)
        self.own_shares = _own_shares(process.correlations.matrices)
        super().__init__(process, settings)

    def spaces_for(self, settings: Settings) -> list[FunctionSpace]:
        design = settings.design
        assets = self.process.assets
        pilot = enumerate(self.wide_paths(np.random.default_rng(0), _PILOT_PATHS))
        tables = design.keep_rows("thresholds", lambda: itertools.starmap(self._thresholds, pilot))
        products = [Products(row.reshape(-1, 3 + 2 * assets)) for row in tables]
        spaces: list[FunctionSpace] = list(products)
        if has_gates(self.schedule.trade):
            tables = design.keep_rows("gates", lambda: map(self._gates, range(len(products))))
            spaces = [
                Gated(own, table, assets) for own, table in zip(products, tables, strict=True)
            ]
        return list(map(Slotted, spaces, self.slots)) if self.slots else spaces

    def value_function(self, date: int, coefficients: Floats | None) -> ValueFunction:
        """A few assets can afford differences over a step, which also smooth the crease where
        the lead changes. Exact gammas there put a best-of two's bid 12% too high, on 32 steps."""
        value = super().value_function(date, coefficients)
        if coefficients is None or self.schedule.acts(date) or date in self.schedule.dividends:
            return value
        space = self.spaces[date]
        if not isinstance(space, Products) or self.process.assets <= FEW_ASSETS:
            return value
        return SmoothValue(value, partial(self._derivatives, space, coefficients[: space.size]))

    def _derivatives(self, space: Products, coefficients: Floats, states: Floats) -> Derivatives:
        found = space.derivatives(coefficients, self._signed(states))
        return found._replace(slopes=self.side * found.slopes)

    def features(self, date: int, states: Floats) -> Floats:
        signed = self._signed(states)
        return np.hstack([signed, states[:, len(self.offsets) :]]) if self.slots else signed

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        states = super().training_states(rng, paths)
        for date, logs in enumerate(states[..., : len(self.offsets)]):
            logs[:] = self._gathered(date, logs, rng)
        return states

    def _signed(self, states: Floats) -> Floats:
        return self.side * (states[:, : len(self.offsets)] + self.offsets)

    def _thresholds(self, date: int, states: Floats) -> Floats:
        """Sets for low and high constant volatilities, to the next event and to maturity."""
        schedule = self.schedule
        times = self.schedule.times
        following = date + 1 if schedule.contract.american else schedule.following(date)
        near, far = times[[following, -1]] - times[date]
        near = max(near, far / 9)
        market = schedule.trade.market.over(times[date], times[-1])
        vol_high = np.maximum(market.vol_max, 1e-4)
        vol_low = np.maximum(market.vol_min, vol_high / 4)
        own = self.own_shares
        sets = [
            (vol_high, far, own.max()),
            (np.sqrt(vol_high * vol_low), np.sqrt(near * far), own.mean()),
        ]
        sets.append((vol_low, near, own.min()))
        if near == far and not market.uncertain:
            sets[1:] = [(vol_high, far, 0.7 * own.max())]
        widths = np.array([vols * np.sqrt(years) * share for vols, years, share in sets])
        shifts = np.array([(market.carry - vols**2 / 2) * years for vols, years, _ in sets])
        dividends = sum(each for later, each in schedule.dividends.items() if later > date)
        shifts = self.side * (shifts - np.minimum(dividends / market.spot, 1))
        if has_leader_sets(schedule.trade):  # the high and the low, each asset ahead in turn
            copies = np.repeat([0, -1], market.assets)
            ahead = _LEAD * np.tile(np.eye(market.assets), (2, 1)) * widths[copies]
            shifts = np.vstack([shifts, shifts[copies] + self.side * ahead])
            widths = np.vstack([widths, widths[copies]])
        elif has_tilted_sets(schedule.trade):  # the high, with the common factor down and up
            tilt = (vol_high - vol_high.mean()) * np.sqrt(far * (1 - own.mean() ** 2))
            shifts = np.vstack([shifts[0] - tilt, shifts[0] + tilt, shifts[1:]])
            widths = np.vstack([widths[0], widths])
        maxima = self._signed(states).max(axis=1)
        low, high = np.quantile(maxima, [0.001, 0.999]) + widths.max() * np.array([-1, 1])
        margin = _SPREAD * vol_high.max() * np.sqrt(far) + np.abs(shifts).max()
        least, most = self._sloping_range(margin)
        if max(low, least) < min(high, most):
            low = max(low, least)
            high = min(high, most)
        return thresholds(low, high, widths, shifts)

    def _gates(self, date: int) -> Floats:
        """A table for `Gated`: the next date's jumps as seen from now, and the dates after it."""
        schedule = self.schedule
        market = self.schedule.trade.market
        times = self.schedule.times
        following = schedule.following(date)
        near, far = (market.over(times[date], times[each]) for each in (following, -1))
        years = times[[following, schedule.following(following), -1]] - times[date]
        years[1:] = np.maximum(years[1:], times[-1] / len(schedule.own_times))
        vol_high = np.maximum(near.vol_max, 1e-4)
        own = self.own_shares
        vol_low = np.maximum(near.vol_min, vol_high / 4)
        usual = np.maximum(far.vol_mid, 1e-4)
        deviations = np.sqrt(years)[[0, 0, 1, 2], None] * [vol_high, vol_low, usual, usual]
        due = sum(each for later, each in schedule.dividends.items() if date < later <= following)
        drift = self.side * (near.carry - vol_high * vol_low / 2) * years[0]
        shares = [own.max(), own.min(), own.mean(), own.mean()]
        tables = []
        for level in self._jumps(date):
            level = self.side * np.log(np.exp(self.side * level) + due * np.exp(self.offsets))
            tables.append(gates(level - drift, deviations, shares))
        return np.array(tables)

    def _jumps(self, date: int) -> list[float]:
        """The features' maxima at which the value next jumps."""
        schedule = self.schedule
        following = self.schedule.following(date)
        if not has_gates(schedule.trade):
            return []
        return [self.side * np.log(each) for each in schedule.near_kinks(following) if each > 0]

    def _gathered(self, date: int, logs: Floats, rng: np.random.Generator) -> Floats:
        """Training states, with some drawn together and moved to where the value next jumps."""
        if not (levels := self._jumps(date)):
            return logs
        schedule = self.schedule
        count = int(_GATHERED * len(logs))
        now, then = schedule.times[[date, schedule.following(date)]]
        width = schedule.trade.market.over(now, then).vol_max.max() * np.sqrt(then - now)
        behind = self._signed(logs[:count])
        behind -= behind.max(axis=1, keepdims=True)
        least = np.minimum(3 * width / (1e-9 - behind.mean(axis=1, keepdims=True)), 1)
        behind *= least ** np.maximum(rng.uniform(-1, 1, behind.shape), 0)
        aims = rng.choice(levels, (count, 1)) + 1.5 * width * rng.standard_normal((count, 1))
        return np.vstack([self.side * (aims + behind) - self.offsets, logs[count:]])

    def _sloping_range(self, margin: float) -> Floats:
        """Beyond it the value is level, as all the cash is, so thresholds would be wasted."""
        return np.sort(self.side * (self.sloping + np.array([-margin, margin])))
