"""The `contract` table."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dualvol.problem.autocall import AutocallSpec, read_autocall
from dualvol.problem.calendar import Calendar, years
from dualvol.problem.closes import Closes
from dualvol.problem.fields import Section, plain
from dualvol.problem.fixings import Fixing, Levels
from dualvol.problem.legs import read_legs, without_expired
from dualvol.problem.market import MarketSpec
from dualvol.problem.note_fixings import read_note_fixings
from dualvol.problem.payoff import Payoff, tried
from dualvol.problem.standing import Standing, standing
from dualvol.problem.terms import CONTINUOUS, NO_TERMS, Terms, read_terms
from dualvol.problem.weights import KEYS as _WEIGHTS
from dualvol.problem.weights import read_weights
from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats

_TERMS = ("observe", "fixings", "barriers", "local_floor", "local_cap", "exercise")
_PAYS = ("legs", "payoff", "autocall", "payment")
KEYS = ("maturity", "underlying", *_WEIGHTS, *_PAYS, "side", "past_fixings", *_TERMS)
SIDES = ("ask", "bid", "both")
_UNDERLYINGS = ("basket", "geometric", "outperformer", "max", "min")
_DEFAULTS = [("observe", "final"), ("exercise", "european")]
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

    @functools.cached_property
    def standing(self) -> Standing | None:
        """Of a note."""
        if self.autocall is None or self.underlying is None:
            return None
        underlying = underlying_of(self.underlying, self.weights, len(self.autocall.initial))
        fixings = [each for each in self.terms.past_fixings or () if isinstance(each, Fixing)]
        return standing(self.autocall, underlying, fixings)

    @property
    def note(self) -> AutocallSpec | None:
        """What is left of a note, unless it has ended."""
        return self.standing.rest if self.standing else None

    @property
    def exerciser(self) -> str | None:
        """The "holder" or the "issuer", if either can still end it early."""
        if self.note and min(self.note.issuer_call or [np.inf]) < self.maturity:
            return "issuer"
        return None if self.terms.exercise == "european" else "holder"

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
        return self.contract.exerciser is not None

    @property
    def held(self) -> tuple[int, ...]:
        """The assets that it depends on."""
        if (weights := self.contract.weights) is None:
            return self.assets
        return tuple(asset for asset, weight in zip(self.assets, weights, strict=True) if weight)


def book_of(trades: tuple[TradeSpec, ...], side: str, adding: str | None = None) -> ContractSpec:
    maturity = max((each.contract.maturity for each in trades), default=0.0)
    return ContractSpec(maturity, side, None, None, None, None, None, NO_TERMS, trades, adding)


def underlying_of(kind: str, weights: Floats | None, assets: int) -> Underlying:
    return Underlying.outperformer(assets) if weights is None else Underlying(kind, weights)


def contract_table(contract: ContractSpec) -> dict[str, Any]:
    """As a problem file would have it."""
    table: dict[str, Any] = plain(contract)
    table |= table.pop("terms")
    if table.pop("continuous", False):
        table["fixings"] = CONTINUOUS
    if contract.autocall:  # one that has ended has nothing ahead of it, but keeps its terms
        table["maturity"] = contract.autocall.dates[-1]
    for leg in table.get("legs", ()):
        if leg["kind"] == "cash":
            del leg["strike"]
    return table


def read_contract(
    table: object, market: MarketSpec, rows: list[str] | None, closes: Closes | None = None
) -> ContractSpec:
    return read_contract_from(Section("contract", table, ("name", *KEYS), rows), market, closes)


def read_contract_from(section: Section, market: MarketSpec, closes: Closes | None) -> ContractSpec:
    outlives = "autocall" in section or ("payment" in section and "payoff" not in section)
    maturity = read_maturity(section, market, allow_past=outlives)
    calendar = Calendar(market.date, maturity)
    side = section.choice("side", SIDES, "ask")
    if "payoff" in section:
        terms = read_terms(section, calendar, Levels(None, None))
        payoff = _read_payoff(section, market)
        return ContractSpec(maturity, side, None, None, None, payoff, None, terms)

    kind = section.choice("underlying", _UNDERLYINGS, "basket")
    if market.dynamics == "normal" and kind != "basket":
        section.fail("underlying", f"{kind!r} needs lognormal dynamics")
    weights = read_weights(section, market, kind)
    underlying = underlying_of(kind, weights, market.assets)
    _check_size(section, market, underlying, maturity)
    bare = ContractSpec(max(maturity, 0.0), side, kind, weights, None, None, None, NO_TERMS)
    if "autocall" in section:
        return _with_note(bare, section, market, calendar, closes)
    # Weights that are rescaled to each day's prices do not give an earlier day's level.
    is_rescaled = "level" in section or section.is_word("weights_are", "value")
    levels = Levels(underlying, None if is_rescaled else closes)
    terms = read_terms(section, calendar, levels)
    legs = without_expired(section, read_legs(section, calendar), terms, calendar, levels)
    if maturity < 0:
        terms = replace(NO_TERMS, payment=terms.payment)
    if kind == "outperformer" and len({leg.is_flat for leg in legs}) > 1:
        section.fail(
            "legs",
            "an outperformer's digitals pay cash, as cash legs do, and its other legs pay in the "
            "first asset, so they cannot be mixed in one contract",
        )
    if terms.fixings is not None:
        _check_path_dependence(section, market, underlying, legs, terms)
    return replace(bare, legs=legs, terms=terms)


def _with_note(
    bare: ContractSpec,
    section: Section,
    market: MarketSpec,
    calendar: Calendar,
    closes: Closes | None,
) -> ContractSpec:
    for key in ("legs", *_TERMS):
        if key in section and (key, str(section.get(key)).lower()) not in _DEFAULTS:
            section.fail(key, "does not go with contract.autocall")
    assert bare.underlying is not None
    underlying = underlying_of(bare.underlying, bare.weights, market.assets)
    note = read_autocall(section, market, underlying, calendar)
    past = read_note_fixings(section, note, underlying, market.spot, calendar, closes)
    if (note.has_begun or past) and section.is_word("weights_are", "value"):
        section.fail(
            "weights_are",
            "shares of value are today's, and would change a note that has begun from day to day. "
            "Give units: each share on the strike date, over its initial price",
        )
    contract = replace(bare, autocall=note, terms=replace(NO_TERMS, past_fixings=past or None))
    return contract if contract.note else replace(contract, maturity=0.0)


def read_maturity(section: Section, market: MarketSpec, allow_past: bool = False) -> float:
    maturity = years(section.path("maturity"), section.get("maturity"), market.date, allow_past)
    if not -100 * allow_past <= maturity <= 100:
        section.fail("maturity", f"must be between 0 and 100 years, not {maturity:.12g}")
    if maturity < 0:
        return maturity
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
            if leg.kind != "cash" and leg.maturity is not None and leg.maturity < first:
                section.fail(
                    f"legs[{number}].maturity",
                    "is before the first fixing, so there is nothing to pay on",
                )
