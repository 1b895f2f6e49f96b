"""A rough delta hedge of each option, whose gains have mean zero."""

import numpy as np
from scipy.special import ndtr

from dualvol_engine.contracts.hedges import Hedge, with_hedges
from dualvol_engine.contracts.legs import LEG_SHAPES
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.schemes.trade_scheme import TradeScheme


class Deltas:
    def __init__(self, scheme: TradeScheme) -> None:
        self.scheme = scheme
        self.contract = with_hedges(scheme.contract)
        market = scheme.trade.overall
        self.reduced = scheme.process.factor_names == ("underlying",)
        self.vols = []
        self.lognormal = market.lognormal
        for hedge in self.contract.hedges:
            risks = self._of(hedge).gradient(market.spot[None])[0] * market.vol_mid
            risks *= market.spot if market.lognormal else 1
            self.vols.append(np.sqrt(max(risks @ market.correlation.times(risks), 1e-12)))

    def _of(self, hedge: Hedge) -> Underlying:
        return hedge.underlying or self.contract.underlying

    def gains(self, date: int, factors: Floats, choices: Choices, after: Floats) -> Floats:
        """(n, hedge)."""
        scheme = self.scheme
        gains = np.zeros((len(factors), len(self.vols)))
        forwards, innovations = scheme.process.innovations(date, factors, choices, after)
        time = scheme.times[date]
        market = scheme.trade.market
        for at, hedge in enumerate(self.contract.hedges):
            if (years := hedge.maturity - time) <= 1e-9 * hedge.maturity:
                continue
            own = self._of(hedge)
            end = int(np.abs(scheme.times - hedge.maturity).argmin())
            growth = market.growth(scheme.times[date + 1], hedge.maturity)
            today = float(own.level(market.spot))
            if self.reduced:
                factor = float(own.level(market.spot * growth)) / today if today else 1.0
                levels = factor * forwards[:, 0]
                moves = factor * innovations[:, 0]
            else:
                levels = own.level(forwards * growth)
                moves = np.sum(own.gradient(forwards * growth) * growth * innovations, axis=1)
            deviations = self.vols[at] * np.sqrt(years)
            strike = hedge.leg.strike
            if self.lognormal and not own.is_spread and min(today, strike) > 0:
                deviations = deviations * np.sqrt(np.maximum(levels, 1e-9) * strike) / today
            (low, low_slope), (high, high_slope) = LEG_SHAPES[hedge.leg.kind]
            z = (levels - strike) / deviations
            delta = low_slope + (high_slope - low_slope) * ndtr(z)
            delta += (high - low) * np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * deviations)
            gains[:, at] = abs(scheme.schedule.discounts[end]) * hedge.leg.quantity * delta * moves
        return gains
