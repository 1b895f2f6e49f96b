"""Restates a problem as the engine's market and contract."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from dualvol.problem.contract import TradeSpec
from dualvol.problem.correlation import as_matrix
from dualvol.problem.curves import as_curve
from dualvol.problem.engine_contract import contract_of
from dualvol.problem.hedges import HedgeSpec
from dualvol.problem.market import MarketSpec
from dualvol.problem.positions import positions
from dualvol.problem.spec import PricingSpec
from dualvol_engine.contracts.book import Book
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.hedged import Hedged, restated
from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.members import Member
from dualvol_engine.contracts.options import Options
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.correlation_range import CorrelationRange, correlation_range
from dualvol_engine.market.curve import Curve
from dualvol_engine.market.market import Market
from dualvol_engine.trades.trade import Trade


def to_engine(spec: PricingSpec) -> Trade:
    """A hedge that has no quantity yet gets one."""
    contract = spec.contract
    whole = market_of(spec.market)
    market = whole.until(max([contract.maturity, *(each.maturity for each in spec.hedges)]))
    hedges = [_hedge(spec, each) for each in spec.hedges]
    if contract.trades is None:
        loss_rate = spec.credit.loss_rate if spec.credit else 0.0
        legs = [leg for leg, _ in hedges]
        built = contract_of(contract, whole, loss_rate, legs, after_a_year=contract.maturity == 0)
    else:
        built = _netted(spec, contract.trades)
    if contract.maturity == 0:
        market = _still(market)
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
    return Member(trade.name, contract_of(trade.contract, own), trade.quantity, assets)


def _netted(spec: PricingSpec, trades: Sequence[TradeSpec]) -> Contract:
    """One of a book's parts. What a single contract can be is given as one, since the methods know
    its shape better."""
    spot = spec.market.spot
    members = members_of(spec, positions(trades))
    book = Book(members, spot)
    contracts = [each.contract for each in members]
    if any(each.quantity != 1 for each in members):  # only legs take their quantity in
        return book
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


def _still(market: Market) -> Market:
    """What expires today is worth what it would be after a year in which nothing moves."""
    still = Curve.flat(np.zeros(market.assets))
    return replace(
        market,
        vol_min=still,
        vol_max=still,
        rate=Curve.flat(0),
        dividend_yield=still,
        correlation_range=None,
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
