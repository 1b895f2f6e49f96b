"""Restates a problem as the engine's market and contract."""

import dataclasses
import math

import numpy as np

from dualvol.problem.contract import ContractSpec
from dualvol.problem.correlation import as_matrix
from dualvol.problem.market import MarketSpec
from dualvol.problem.payoff import tried
from dualvol.problem.spec import PricingSpec
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.custom import Custom
from dualvol_engine.contracts.legs import Leg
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
from dualvol_engine.schemes.trade import Trade


def to_engine(spec: PricingSpec) -> Trade:
    market, contract = _market(spec.market), spec.contract
    if contract.maturity == 0:  # worth what it would be after a year in which nothing moves
        still = Curve.flat(np.zeros(market.assets))
        market = dataclasses.replace(
            market,
            vol_min=still,
            vol_max=still,
            rate=Curve.flat(0),
            dividend_yield=still,
            correlation_range=None,
        )
        legs = contract.legs and tuple(
            dataclasses.replace(leg, maturity=None) for leg in contract.legs
        )
        terms = dataclasses.replace(contract.terms, exercise="european")
        contract = dataclasses.replace(contract, maturity=1.0, legs=legs, terms=terms)
    built = _contract(contract, market, spec.loss_rate > 0)
    return Trade(market.until(built.maturity), built, spec.sign, spec.loss_rate)


def _market(spec: MarketSpec) -> Market:
    vol_min, vol_max, dividend = map(Curve.flat, (spec.vol_min, spec.vol_max, spec.dividend))
    rate = Curve.flat(spec.rate)
    dividends = np.zeros(0), np.zeros((0, spec.assets))
    return Market(
        spec.spot,
        vol_min,
        vol_max,
        rate,
        dividend,
        *dividends,
        *_correlations(spec),
        spec.dynamics == "lognormal",
    )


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


def _contract(spec: ContractSpec, market: Market, risky: bool) -> Contract:
    terms, maturity, scale = spec.terms, spec.maturity, 1.0
    american = terms.exercise == "american"
    exercise = () if isinstance(terms.exercise, str) else tuple(sorted({*terms.exercise, maturity}))
    if spec.payoff is not None:
        functions = tried(spec.payoff, market.spot)[0]
        return Custom(functions, market.assets, maturity, terms.fixings or (), exercise, american)

    assert spec.legs is not None and spec.underlying is not None
    if spec.weights is None:
        underlying = Underlying.outperformer(market.assets)
    else:
        underlying = Underlying(spec.underlying, spec.weights)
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
    return Options(underlying, with_margins(legs, gross), maturity, observation, exercise, american)


def _observation(spec: ContractSpec, level: float, gross: float) -> Observation:
    terms = spec.terms
    dates = terms.fixings or (), ()
    if terms.barriers:
        barriers = [
            dataclasses.replace(
                each, level=each.level + (-1 if each.above else 1) * margin(each.level, gross)
            )
            for each in terms.barriers
        ]
        return Barriers(*dates, barriers)
    if terms.observe in ("maximum", "minimum"):
        return Extreme(*dates, 1 if terms.observe == "maximum" else -1)
    if terms.observe == "cliquet":
        floor, cap = terms.local_floor, terms.local_cap
        return Cliquet(
            *dates, level, (-math.inf if floor is None else floor, math.inf if cap is None else cap)
        )
    if terms.observe == "variance":
        return Variance(*dates, level)
    return Average(*dates) if terms.observe == "average" else Observation()
