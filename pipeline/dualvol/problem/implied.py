"""Quotes in terms of volatility, and the quick check that each is within its band."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dualvol.problem.contract import underlying_of
from dualvol.problem.curves import as_curve
from dualvol.problem.hedges import HedgeSpec
from dualvol.problem.spec import PricingSpec

ROUNDING = 1e-6  # of the underlying's level: a quote this near a model's price is matched by it
ARBITRAGE = "The quotes allow arbitrage"  # how every note on it begins
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Vanilla:
    """Black's formula for a call or a put, or Bachelier's if the underlying can be negative."""

    hedge: HedgeSpec
    forward: float
    discount: float
    lognormal: bool

    def price(self, vol: float) -> float:
        side = -1 if self.hedge.kind == "put" else 1
        strike = self.hedge.strike
        deviation = vol * math.sqrt(self.hedge.maturity)
        gain = side * (self.forward - strike)
        if self.hedge.kind == "forward":
            return self.discount * gain
        if deviation == 0 or (self.lognormal and strike <= 0):
            return self.discount * max(gain, 0.0)
        if not self.lognormal:
            z = gain / deviation
            return self.discount * (gain * _NORMAL.cdf(z) + deviation * _NORMAL.pdf(z))
        d1 = math.log(self.forward / strike) / deviation + deviation / 2
        chances = _NORMAL.cdf(side * d1), _NORMAL.cdf(side * (d1 - deviation))
        return self.discount * side * (self.forward * chances[0] - strike * chances[1])

    def implied(self, price: float) -> float | None:
        low = 0.0
        high = 20 / math.sqrt(self.hedge.maturity)
        high *= 1 if self.lognormal else abs(self.forward) + abs(self.hedge.strike) + abs(price)
        if not self.price(low) < price < self.price(high):
            return None
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self.price(middle) < price else (low, middle)
        return low

    def shown(self, vol: float) -> str:
        return f"{vol:.2%}" if self.lognormal else f"{vol:.4g}"


def weights_of(spec: PricingSpec, hedge: HedgeSpec) -> np.ndarray | None:
    """If its underlying is a sum."""
    market = spec.market
    contract = spec.contract
    if hedge.asset is not None:
        return 1.0 * (np.arange(market.assets) == hedge.asset - 1)
    if hedge.weights is not None:
        return np.array(hedge.weights)
    assert contract.underlying is not None
    underlying = underlying_of(contract.underlying, contract.weights, market.assets)
    alone = market.assets == 1 and (underlying.is_rainbow or underlying.weights[0] == 1)
    return underlying.weights if underlying.kind == "basket" or alone else None


def vanilla(spec: PricingSpec, hedge: HedgeSpec) -> Vanilla | None:
    """None for a digital, and for an underlying whose forward depends on the model."""
    market = spec.market
    weights = weights_of(spec, hedge)
    end = hedge.maturity
    if weights is None or hedge.leg.jumps:
        return None
    rate = as_curve(market.rate)
    dividend = as_curve(market.dividend)

    def growth(start: float) -> np.ndarray:
        return np.asarray(np.exp(rate.integral(start, end) - dividend.integral(start, end)))

    forwards = market.spot * growth(0)
    for each in (each for each in market.cash_dividends or () if each.time <= end):
        forwards[each.asset - 1] -= each.amount * growth(each.time)[each.asset - 1]
    forward = float(weights @ forwards)
    discount = math.exp(-rate.integral(0, end))
    lognormal = market.dynamics == "lognormal" and weights.min() >= 0 and forward > 0
    return Vanilla(hedge, forward, discount, bool(lognormal))


def quotes_outside_band(spec: PricingSpec) -> dict[int, str]:
    """What is wrong with each, among those whose range of prices is Black's: they are on one
    lognormal asset that pays no cash dividend in their life."""
    causes = {}
    for at, hedge in enumerate(spec.hedges):
        option = vanilla(spec, hedge)
        weights = weights_of(spec, hedge)
        if not (hedge.tradable and option and option.lognormal) or weights is None:
            continue
        dividends = spec.market.cash_dividends or ()
        paying = {each.asset - 1 for each in dividends if each.time <= hedge.maturity}
        if len(held := np.flatnonzero(weights)) == 1 and held[0] not in paying:
            low, high = (option.price(end[held[0]]) for end in spec.market.band(hedge.maturity))
            if max(hedge.bid - high, low - hedge.ask) > ROUNDING * option.forward:
                causes[at] = outside_band(spec, at, low, high)
    return causes


def arbitrage_notes(causes: Iterable[str]) -> list[str]:
    """One for all the causes, or none."""
    found = "".join(f"{cause}. " for cause in causes)
    note = (
        f"{ARBITRAGE}. {found}The price counts the gain from that, as far as the sizes allow, so "
        "a bid can be above the ask. Widen the band, or mend or drop the quote."
    )
    return [note] if found else []


def _named(spec: PricingSpec, at: int) -> str:
    hedge = spec.hedges[at]
    asset = "" if hedge.asset is None else f" on {spec.assets[hedge.asset - 1]}"
    return f"the {hedge.maturity:.3g}-year {hedge.strike:.12g} {hedge.kind}{asset}"


def _quoted(spec: PricingSpec, at: int, buying: bool) -> str:
    hedge = spec.hedges[at]
    option = vanilla(spec, spec.hedges[at])
    price = hedge.ask if buying else hedge.bid
    if option is None or hedge.kind == "forward":
        return f"{price:.12g}"
    vol = option.implied(price)
    implied = "no implied volatility" if vol is None else f"implied volatility {option.shown(vol)}"
    return f"{price:.12g} ({implied})"


def outside_band(spec: PricingSpec, at: int, low: float, high: float) -> str:
    """The models price the hedge from `low` to `high`."""
    hedge = spec.hedges[at]
    option = vanilla(spec, spec.hedges[at])
    cheap = low - hedge.ask > hedge.bid - high
    band = ""
    if option is not None and hedge.kind != "forward":
        ends = (option.shown(option.implied(each) or 0.0) for each in (low, high))
        band = f" (volatilities {' to '.join(ends)})"
    return (
        f"{spec.hedge_rows[at]}: {_named(spec, at)} is {'offered' if cheap else 'bid'} at "
        f"{_quoted(spec, at, cheap)}, but models in the band price it from {low:.6g} to "
        f"{high:.6g}{band}"
    )


def unmatched_together(spec: PricingSpec, bought: np.ndarray, profit: float | None) -> str:
    """`profit` is None if it is too small to measure."""
    trades = [
        f"{'buy' if size > 0 else 'sell'} {abs(size):.3g} of {_named(spec, at)} at "
        f"{_quoted(spec, at, size > 0)} [{spec.hedge_rows[at]}]"
        for at, size in enumerate(bought)
        if size
    ]
    low, high = spec.market.band(max(each.maturity for each in spec.hedges))
    earns = "seems to gain" if profit is None else f"earns {profit:.3g} or more"
    return (
        f"hedges: no model in the band ({low.min():.4g} to {high.max():.4g}) matches these quotes "
        f"together. This {earns} in each: {'; '.join(trades)}"
    )
