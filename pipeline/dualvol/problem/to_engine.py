"""Restates a problem as the engine's market and contract."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from dualvol.problem.contract import ContractSpec, TradeSpec, underlying_of
from dualvol.problem.correlation import as_matrix
from dualvol.problem.curves import as_curve
from dualvol.problem.hedges import HedgeSpec
from dualvol.problem.market import MarketSpec
from dualvol.problem.payoff import tried
from dualvol.problem.positions import positions
from dualvol.problem.spec import PricingSpec
from dualvol_engine.contracts.book import Book
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.custom import Custom
from dualvol_engine.contracts.hedged import Hedged, restated
from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.members import Member
from dualvol_engine.contracts.observations import (
    Average,
    Barriers,
    Cliquet,
    Extreme,
    Observation,
    Variance,
)
from dualvol_engine.contracts.options import Options
from dualvol_engine.contracts.thresholds import margin, with_margins
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.correlation_range import CorrelationRange, correlation_range
from dualvol_engine.market.curve import Curve
from dualvol_engine.market.market import Market
from dualvol_engine.trades.trade import Trade


def to_engine(spec: PricingSpec) -> Trade:
    """A hedge that has no quantity yet gets one."""
    end = max([spec.contract.maturity, *(each.maturity for each in spec.hedges)])
    market = market_of(spec.market).until(end)
    contract = spec.contract
    if contract.maturity == 0:
        market, contract = _after_a_still_year(market, contract)
    hedges = [_hedge(spec, each) for each in spec.hedges]
    if contract.trades is None:
        built = _contract(contract, market, spec.loss_rate > 0, [leg for leg, _ in hedges])
    else:
        built = _netted(spec, contract.trades)
    if hedges:
        quantities = [1.0 if each.quantity is None else each.quantity for each in spec.hedges]
        built = Hedged(built, restated(built, hedges, market.spot), quantities)
    return Trade(market.until(built.maturity), built, spec.sign, spec.loss_rate)


def members_of(spec: PricingSpec, trades: Sequence[TradeSpec]) -> list[Member]:
    market = market_of(spec.market, correlated=False)
    return [_member(each, market) for each in trades]


def _member(trade: TradeSpec, market: Market) -> Member:
    assets = np.array(trade.assets)
    own = replace(market, spot=market.spot[assets])  # a contract reads only that, and the rate
    return Member(trade.name, _contract(trade.contract, own, False, []), trade.quantity, assets)


def _netted(spec: PricingSpec, trades: Sequence[TradeSpec]) -> Contract:
    """One of a book's parts. What a single contract can be is given as one, since the methods know
    its shape better."""
    spot = spec.market.spot
    members = members_of(spec, positions(trades))
    book = Book(members, spot)
    contracts = [each.contract for each in members]
    is_whole = np.array_equal(members[0].assets, np.arange(len(spot)))
    if len(members) == 1 and is_whole and isinstance(contracts[0], Options):
        return contracts[0]
    if book.reads_assets or not all(isinstance(each, Options) for each in contracts):
        return book
    first, *rest = sorted(members, key=lambda each: not each.contract.state_names)
    core = cast(Options, first.contract)
    core = Options(_among(first, len(spot)), core.legs, core.maturity, core.observation)
    if not rest:
        return core
    if core.statistic is None:
        return book
    # The vanillas beside an average or an extreme are fitted as its hedges would be.
    legs = [
        (
            Leg(leg.kind, leg.strike + getattr(leg, "margin", 0.0), leg.quantity, time),
            _among(each, len(spot)),
        )
        for each in rest
        for time, own in cast(Options, each.contract).maturing.items()
        for leg in own
    ]
    return Hedged(core, restated(core, legs, spot), [-leg.quantity for leg, _ in legs])


def _among(member: Member, assets: int) -> Underlying:
    return member.underlying_among(assets) or member.contract.underlying


def _hedge(spec: PricingSpec, hedge: HedgeSpec) -> tuple[Leg, Underlying]:
    if hedge.weights is not None:
        return hedge.leg, Underlying("basket", np.array(hedge.weights))
    if hedge.asset is not None:
        return hedge.leg, Underlying("basket", np.eye(spec.market.assets)[hedge.asset - 1])
    assert spec.underlying is not None
    return hedge.leg, spec.underlying


def _after_a_still_year(market: Market, spec: ContractSpec) -> tuple[Market, ContractSpec]:
    """What expires today is worth what it would be after a year in which nothing moves."""
    still = Curve.flat(np.zeros(market.assets))
    note = spec.autocall
    market = replace(market, vol_min=still, vol_max=still, rate=Curve.flat(0), dividend_yield=still)
    legs = spec.legs and tuple(replace(leg, maturity=None) for leg in spec.legs)
    # Exercise before a dividend of today is all that the right can still add.
    terms = replace(
        spec.terms, exercise="european" if spec.terms.exercise == "european" else (0.0,)
    )
    note = note and replace(note, dates=(1.0,))
    return replace(market, correlation_range=None), replace(
        spec, maturity=1.0, legs=legs, terms=terms, autocall=note
    )


def market_of(spec: MarketSpec, correlated: bool = True) -> Market:
    """A large matrix takes a while to factor, and only what moves the prices needs it."""
    paid = [each for each in spec.cash_dividends or () if each.amount]
    times, dates = np.unique([each.time for each in paid], return_inverse=True)
    amounts = np.zeros((len(times), spec.assets))
    for date, each in zip(dates, paid, strict=True):
        amounts[date, each.asset - 1] += each.amount
    curves = (
        as_curve(spec.vol_min),
        as_curve(spec.vol_max),
        as_curve(spec.rate),
        as_curve(spec.dividend),
    )
    correlations = (
        _correlations(spec) if correlated else (Correlation.constant(spec.assets, 0), None)
    )
    return Market(spec.spot, *curves, times, amounts, *correlations, spec.dynamics == "lognormal")


def _correlations(spec: MarketSpec) -> tuple[Correlation, CorrelationRange | None]:
    if spec.correlation_min is not None and spec.correlation_max is not None:
        ends = (as_matrix(end, spec.assets) for end in (spec.correlation_min, spec.correlation_max))
        allowed = correlation_range(*ends)
        assert allowed is not None
        centre = Correlation.from_matrix(allowed.centre)
        return centre, allowed if spec.uncertain_correlation else None
    if spec.loadings is not None:
        return Correlation.from_loadings(spec.loadings), None
    if isinstance(spec.correlation, np.ndarray):
        return Correlation.from_matrix(spec.correlation), None
    return Correlation.constant(spec.assets, spec.correlation or 0.0), None


def _contract(spec: ContractSpec, market: Market, risky: bool, hedges: list[Leg]) -> Contract:
    terms = spec.terms
    maturity = spec.maturity
    scale = 1.0
    american = terms.exercise == "american"
    exercise = () if isinstance(terms.exercise, str) else tuple(sorted({*terms.exercise, maturity}))
    if spec.payoff is not None:
        functions = tried(spec.payoff, market.spot)[0]
        return Custom(functions, market.assets, maturity, terms.fixings or (), exercise, american)

    assert spec.underlying is not None
    underlying = underlying_of(spec.underlying, spec.weights, market.assets)
    if spec.autocall is not None:
        return spec.autocall.contract(underlying)
    assert spec.legs is not None
    if terms.observe and terms.fixings and not (risky or spec.pays_early):
        maturity = terms.fixings[-1] or maturity  # nothing after the last fixing changes the payoff
        scale = market.discount(spec.maturity) / market.discount(maturity)
    legs = [
        Leg(
            leg.kind,
            leg.strike,
            scale * leg.quantity,
            None if leg.maturity == spec.maturity else leg.maturity,
        )
        for leg in spec.legs
    ]
    gross = 1.0 if terms.observe in ("cliquet", "variance") else underlying.gross(market.spot)
    observation = _observation(spec, float(underlying.level(market.spot)), gross)
    return Options(
        underlying, with_margins(legs, gross, hedges), maturity, observation, exercise, american
    )


def _observation(spec: ContractSpec, level: float, gross: float) -> Observation:
    terms = spec.terms
    dates = terms.fixings or (), terms.past_levels
    if terms.barriers:
        barriers = [
            replace(each, level=each.level + (-1 if each.above else 1) * margin(each.level, gross))
            for each in terms.barriers
        ]
        return Barriers(*dates, barriers)
    if terms.observe in ("maximum", "minimum"):
        return Extreme(*dates, 1 if terms.observe == "maximum" else -1)
    if terms.observe == "cliquet":
        floor = terms.local_floor
        cap = terms.local_cap
        return Cliquet(
            *dates, level, (-math.inf if floor is None else floor, math.inf if cap is None else cap)
        )
    if terms.observe == "variance":
        return Variance(*dates, level, terms.past_times)
    return Average(*dates) if terms.observe == "average" else Observation()
