"""Legs on the best or the worst of the weighted assets."""

import numpy as np

from dualvol_engine.design import Design
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.legs import Leg
from dualvol_engine.model.market import Market
from dualvol_engine.model.underlying import legs_pay
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.sampled.market import MarketScheme
from dualvol_engine.sampled.products import Products, thresholds

_PILOT_PATHS = 2048
_SPREAD = 5.0  # standard deviations
_LEAN = 0.7  # of a width


def has_leaning_sets(market: Market) -> bool:
    """A common factor moves assets of uneven volatility apart. A few can afford to fit that."""
    uneven = np.ptp(market.vol_max) > 0 or np.ptp(market.vol_min) > 0
    return bool(uneven) and market.uncertain and market.assets <= 4


class RainbowScheme(MarketScheme):
    """A minimum is a maximum of the negated log prices, which are then the features."""

    def __init__(self, market: Market, claim: Claim, times: Floats, design: Design) -> None:
        super().__init__(market, claim, times, design)
        self.side, self.offsets = 1 if claim.underlying == "max" else -1, np.log(claim.weights)
        pilot = self.wander(np.random.default_rng(0), _PILOT_PATHS)
        tables = design.keep_rows(
            "thresholds", lambda: (self._thresholds(*each) for each in enumerate(pilot))
        )
        bases = [Products(row.reshape(-1, 3 + 2 * market.assets)) for row in tables]
        self.set_up(self.default_cubature(), bases)

    def features(self, states: Floats) -> Floats:
        return self.side * (states + self.offsets)

    def observed(self, date: int, states: Floats) -> Floats:
        return np.exp(self.side * self.features(states).max(axis=1))

    def cash(self, date: int, legs: tuple[Leg, ...], states: Floats) -> Floats:
        discount = np.exp(-self.market.rate * self.times[date])
        return np.asarray(discount * legs_pay(legs, self.observed(date, states)))

    def _thresholds(self, date: int, states: Floats) -> Floats:
        """Sets for calm and wild constant volatilities, to the next event and to maturity."""
        market, schedule = self.market, self.schedule
        following = min(
            each for each in (*schedule.exercise, *schedule.flows, self.steps) if each > date
        )
        near, far = self.times[[following, -1]] - self.times[date]
        near = max(near, far / 9)
        wild = np.maximum(market.vol_max, 1e-4)
        calm = np.maximum(market.vol_min, wild / 4)
        correlations = np.sum(self.correlations.matrices, axis=2).mean(axis=1) - 1
        own = np.sqrt(np.clip(1 - correlations / max(market.assets - 1, 1), 0.05, 1))
        sets = [(wild, far, own.max()), (np.sqrt(wild * calm), np.sqrt(near * far), own.mean())]
        sets.append((calm, near, own.min()))
        if near == far and self.passive:
            sets[1:] = [(wild, far, 0.7 * own.max())]
        widths = np.array([vols * np.sqrt(years) * share for vols, years, share in sets])
        shifts = np.array([(market.carry - vols**2 / 2) * years for vols, years, _ in sets])
        shifts *= self.side
        if has_leaning_sets(market):  # the wild and the calm again, with each asset ahead in turn
            copies = np.repeat([0, -1], market.assets)
            ahead = _LEAN * np.tile(np.eye(market.assets), (2, 1)) * widths[copies]
            shifts = np.vstack([shifts, shifts[copies] + self.side * ahead])
            widths = np.vstack([widths, widths[copies]])
        maxima = self.features(states).max(axis=1)
        low, high = np.quantile(maxima, [0.001, 0.999]) + widths.max() * np.array([-1, 1])
        least, most = self._sloping_range(
            _SPREAD * wild.max() * np.sqrt(far) + np.abs(shifts).max()
        )
        if max(low, least) < min(high, most):
            low, high = max(low, least), min(high, most)
        return thresholds(low, high, widths, shifts)

    def _sloping_range(self, margin: float) -> Floats:
        """Beyond it the value is level, as the payoff is, so thresholds would be wasted."""
        ends = []
        for strike, above in ((self.claim.strikes[0], False), (self.claim.strikes[-1], True)):
            slopes = [leg.line(strike, above)[1] for leg in self.claim.legs]
            level = not any(slopes) or (sum(slopes) == 0 and not self.schedule.flows)
            outward = 1 if above else -1
            ends.append(
                np.log(strike) + outward * margin if level and strike > 0 else outward * np.inf
            )
        return np.sort(self.side * np.array(ends))
