"""A file's quotes in the problem's market, which gives each expiry its forward."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.grid.cells import scaled
from dualvol.inputs.options.quote import Quote
from dualvol.problem.calendar import date_of, years
from dualvol.problem.hedges import HedgeSpec, read_hedge
from dualvol.problem.implied import Vanilla, vanilla, weights_of
from dualvol.problem.spec import PricingSpec

Expiries = dict[tuple[Any, float], list[Quote]]  # by asset and years to maturity


@dataclass(frozen=True)
class Priced:
    quote: Quote
    option: Vanilla
    bid: float
    ask: float

    @property
    def kind(self) -> str:
        return self.quote.terms.kind

    @property
    def strike(self) -> float:
        return self.quote.terms.strike

    @property
    def middle(self) -> float:
        return (self.bid + self.ask) / 2

    @functools.cached_property
    def vol(self) -> float | None:
        return self.option.implied(self.middle)


@dataclass(frozen=True)
class Pricer:
    spec: PricingSpec
    _forwards: dict[Any, Vanilla | None] = field(default_factory=dict)  # an option of each expiry

    def years(self, quote: Quote) -> float:
        path = f"{quote.label} maturity"
        return years(path, quote.terms.maturity, self.spec.market.date, allow_past=True)

    def named(self, time: float) -> str:
        return str(date_of(time, self.spec.market.date) or f"{time:.4g} years")

    def by_expiry(self, quotes: Sequence[Quote]) -> Expiries:
        found: Expiries = {}
        for quote in quotes:
            found.setdefault((quote.asset, self.years(quote)), []).append(quote)
        return found

    def level(self, quote: Quote) -> float | None:
        """Of its underlying today, if that is a sum of assets."""
        weights = weights_of(self.spec, self._hedge(quote))
        return None if weights is None else float(weights @ self.spec.market.spot)

    def in_money(self, quote: Quote) -> Quote:
        """If its strike or its prices are shares of the spot."""
        columns = quote.prices.bid, quote.prices.ask
        relative = [quote.terms.is_relative, *(bool(each.unit("spot")) for each in columns)]
        if not any(relative) or self.years(quote) <= 0:
            return quote
        if (level := self.level(quote)) is None:
            raise InputError(f"{quote.label} a share of the spot needs an asset or a basket")
        given = quote.terms.strike, quote.bid, quote.ask
        strike, bid, ask = (
            scaled(x, level) if r else x for x, r in zip(given, relative, strict=True)
        )
        return replace(quote, terms=replace(quote.terms, strike=strike), bid=bid, ask=ask)

    def priced(self, quotes: Sequence[Quote]) -> list[Priced]:
        """Those that are calls or puts on an underlying whose forward is known."""
        return [found for each in quotes if (found := self._priced(each))]

    def table(self, quote: Quote) -> dict[str, Any]:
        """As under [[hedges]]."""
        prices: Quote | Priced = quote
        if quote.prices.in_vols:
            found = self._priced(quote)
            if found is None or not found.option.lognormal:
                raise InputError(
                    f"{quote.label} an implied volatility needs a call or a put on a lognormal "
                    "asset or a long basket; give its prices"
                )
            prices = found
        return _terms(quote) | {"bid": prices.bid, "ask": prices.ask, "limit": quote.limit}

    def _hedge(self, quote: Quote) -> HedgeSpec:
        """With no prices."""
        table = _terms(quote) | {"bid": 0, "ask": 0}
        return read_hedge(quote.label, table, self.spec.market, self.spec.contract)

    def _priced(self, quote: Quote) -> Priced | None:
        terms = quote.terms
        if terms.kind not in ("call", "put"):
            return None
        if (key := (quote.asset, terms.maturity)) not in self._forwards:
            self._forwards[key] = vanilla(self.spec, self._hedge(quote))
        if (like := self._forwards[key]) is None:
            return None
        option = replace(like, hedge=replace(like.hedge, kind=terms.kind, strike=terms.strike))
        if quote.prices.in_vols:
            return Priced(quote, option, option.price(quote.bid), option.price(quote.ask))
        return Priced(quote, option, quote.bid, quote.ask)


def _terms(quote: Quote) -> dict[str, Any]:
    own = quote.terms
    return {"kind": own.kind, "strike": own.strike, "maturity": own.maturity, "asset": quote.asset}
