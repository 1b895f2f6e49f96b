"""The `contract` table."""

from dataclasses import dataclass

import numpy as np

from dualvol.problem.autocall import AutocallSpec, read_autocall
from dualvol.problem.calendar import Calendar, years
from dualvol.problem.fields import Section
from dualvol.problem.market import MarketSpec
from dualvol.problem.payoff import Payoff, tried
from dualvol.problem.terms import Terms, read_terms
from dualvol.problem.weights import KEYS as _WEIGHTS
from dualvol.problem.weights import read_weights
from dualvol_engine.contracts.legs import LEG_SHAPES, Leg
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats

_TERMS = ("observe", "fixings", "past_fixings", "barriers", "local_floor", "local_cap", "exercise")
KEYS = ("maturity", "underlying", *_WEIGHTS, "legs", "payoff", "autocall", "side", *_TERMS)
SIDES = ("ask", "bid", "both")
_UNDERLYINGS = ("basket", "geometric", "outperformer", "max", "min")
_DEFAULTS = [("observe", "final"), ("exercise", "european")]
_MAX_LEGS = 200
_MAX_SAMPLED_ASSETS = 100
_MAX_DEVIATION = 6.0  # vol_max·√maturity; beyond it the mean sits where no path goes


@dataclass(frozen=True)
class ContractSpec:
    maturity: float
    side: str
    underlying: str | None  # these three are None with a user's payoff
    weights: Floats | None
    legs: tuple[Leg, ...] | None
    payoff: Payoff | None
    autocall: AutocallSpec | None  # in place of the legs
    terms: Terms
    trades: "tuple[TradeSpec, ...] | None" = None  # of a book, in place of all from `underlying` on
    adding: str | None = None  # the trade whose cost to the rest of a book is wanted

    @property
    def pays_early(self) -> bool:
        early = any(leg.maturity not in (None, self.maturity) for leg in self.legs or ())
        return early or self.terms.exercise != "european"

    @property
    def is_vanilla(self) -> bool:
        """Whether it is all European legs on single assets and on long baskets."""
        if self.trades is not None:
            return all(each.contract.is_vanilla for each in self.trades)
        is_long = (
            self.underlying == "basket" and self.weights is not None and self.weights.min() >= 0
        )
        is_plain = self.terms.fixings is None and self.terms.exercise == "european"
        return bool(self.legs and is_long and is_plain)

    @property
    def plain_european(self) -> bool:
        return not (self.pays_early or self.legs is None or self.terms.fixings is not None)


@dataclass(frozen=True)
class TradeSpec:
    name: str
    quantity: float
    assets: tuple[int, ...]  # counted from 0
    contract: ContractSpec  # in a market of those alone

    @property
    def may_be_exercised(self) -> bool:
        return self.contract.terms.exercise != "european"

    @property
    def held(self) -> tuple[int, ...]:
        """The assets that it depends on."""
        if (weights := self.contract.weights) is None:
            return self.assets
        return tuple(asset for asset, weight in zip(self.assets, weights, strict=True) if weight)


def book_of(trades: tuple[TradeSpec, ...], side: str, adding: str | None = None) -> ContractSpec:
    maturity = max((each.contract.maturity for each in trades), default=0.0)
    terms = Terms(None, None, None, None, None, None, "european")
    return ContractSpec(maturity, side, None, None, None, None, None, terms, trades, adding)


def underlying_of(kind: str, weights: Floats | None, assets: int) -> Underlying:
    return Underlying.outperformer(assets) if weights is None else Underlying(kind, weights)


def read_contract(table: object, market: MarketSpec, rows: list[str] | None) -> ContractSpec:
    return read_contract_from(Section("contract", table, KEYS, rows), market)


def read_contract_from(section: Section, market: MarketSpec) -> ContractSpec:
    maturity = read_maturity(section, market)
    calendar = Calendar(market.date, maturity)
    side = section.choice("side", SIDES, "ask")
    terms = read_terms(section, calendar)
    if terms.exercise != "european" and side != "ask" and market.uncertain(maturity):
        section.fail(
            "side",
            "the holder exercises to raise the value while the bid takes the model that lowers it. "
            "That is a game, which this duality does not bound",
        )
    if "payoff" in section:
        payoff = _read_payoff(section, market)
        return ContractSpec(maturity, side, None, None, None, payoff, None, terms)

    kind = section.choice("underlying", _UNDERLYINGS, "basket")
    if market.dynamics == "normal" and kind != "basket":
        section.fail("underlying", f"{kind!r} needs lognormal dynamics")
    weights = read_weights(section, market, kind)
    underlying = underlying_of(kind, weights, market.assets)
    _check_size(section, market, underlying, maturity)
    if "autocall" in section:
        for key in ("legs", *_TERMS):
            if key in section and (key, str(section.get(key))) not in _DEFAULTS:
                section.fail(key, "does not go with contract.autocall")
        note = read_autocall(section, market, underlying, calendar)
        return ContractSpec(maturity, side, kind, weights, None, None, note, terms)
    legs = _read_legs(section, calendar)
    if kind == "outperformer" and len({leg.jumps for leg in legs}) > 1:
        section.fail(
            "legs",
            "an outperformer's digitals pay cash and its other legs pay in the first asset, "
            "so they cannot be mixed in one contract",
        )
    if terms.fixings is not None:
        _check_path_dependence(section, market, underlying, legs, terms)
    return ContractSpec(maturity, side, kind, weights, legs, None, None, terms)


def read_maturity(section: Section, market: MarketSpec) -> float:
    maturity = years(section.path("maturity"), section.get("maturity"), market.date)
    if not 0 <= maturity <= 100:
        section.fail("maturity", f"must be between 0 and 100 years, not {maturity:.12g}")
    deviation = market.band(maturity)[1].max() * maturity**0.5
    if market.dynamics == "lognormal" and deviation > _MAX_DEVIATION:
        section.fail("maturity", f"vol_max times its square root is above {_MAX_DEVIATION:g}")
    return maturity


def _check_size(
    section: Section, market: MarketSpec, underlying: Underlying, maturity: float
) -> None:
    paying = any(each.amount and each.time <= maturity for each in market.cash_dividends or ())
    if market.assets > _MAX_SAMPLED_ASSETS and (
        underlying.is_rainbow or (underlying.is_product and paying)
    ):
        cause = "" if underlying.is_rainbow else " with market.cash_dividends"
        section.fail(
            "underlying", f"{underlying.kind!r}{cause} takes at most {_MAX_SAMPLED_ASSETS} assets"
        )


def _read_legs(section: Section, calendar: Calendar) -> tuple[Leg, ...]:
    example = '{ kind = "call", strike = 100 }'
    legs = []
    for leg in section.tables(
        "legs", ("kind", "strike", "quantity", "maturity"), _MAX_LEGS, example
    ):
        own = calendar.time(leg, "maturity") if "maturity" in leg else None
        size = leg.number("strike"), leg.number("quantity", 1.0)
        legs.append(Leg(leg.choice("kind", LEG_SHAPES), *size, own))
    return tuple(legs)


def _read_payoff(section: Section, market: MarketSpec) -> Payoff:
    payoff = section.get("payoff")
    if not isinstance(payoff, Payoff):
        section.fail("payoff", "expected a dualvol.Payoff, which only Python code can give")
    for key in ("underlying", *_WEIGHTS, "legs", "observe", "barriers", "autocall"):
        if key in section:
            section.fail(key, "does not go with contract.payoff")
    if market.dynamics != "lognormal" or market.assets > _MAX_SAMPLED_ASSETS:
        section.fail("payoff", f"needs lognormal dynamics and at most {_MAX_SAMPLED_ASSETS} assets")
    if (tried(payoff, market.spot)[0].update is not None) != ("fixings" in section):
        section.fail("fixings", "go with a payoff that has a running state, and only with one")
    return payoff


def _check_path_dependence(
    section: Section,
    market: MarketSpec,
    underlying: Underlying,
    legs: tuple[Leg, ...],
    terms: Terms,
) -> None:
    if terms.observe is None and not terms.barriers:
        section.fail("fixings", "have no effect without contract.observe or contract.barriers")
    if underlying.kind == "outperformer":
        section.fail("underlying", "path dependence does not go with 'outperformer'")
    signed = market.dynamics == "normal" or (
        underlying.kind == "basket" and underlying.weights.min() < 0
    )
    if terms.observe in ("cliquet", "variance") and signed:
        section.fail(
            "observe", "returns need a positive underlying: lognormal, with no short weight"
        )
    past = terms.past_levels
    fixings = terms.fixings or ()
    for at in np.flatnonzero(np.less_equal(past, 0) & (not signed))[:1]:
        section.fail(
            "past_fixings",
            f"entry {at + 1} must be positive, as the underlying is, not {past[at]:.12g}",
        )
    variance = terms.observe == "variance"  # which takes two fixings to begin
    if terms.observe is not None and len(past) <= variance:
        first = next(each for each in fixings if each > 0 or past or not variance)
        for number, leg in enumerate(legs, start=1):
            if leg.maturity is not None and leg.maturity < first:
                section.fail(
                    f"legs[{number}].maturity",
                    "is before the first fixing, so there is nothing to pay on",
                )
