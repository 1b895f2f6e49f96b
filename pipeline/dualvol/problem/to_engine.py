"""Restates a problem as the engine's market and claim."""

import dataclasses
import math

import numpy as np

from dualvol.problem.correlation import as_matrix
from dualvol.problem.market import MarketSpec
from dualvol.problem.problem import Problem
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.correlation import Correlation
from dualvol_engine.model.correlation_range import CorrelationRange, correlation_range
from dualvol_engine.model.legs import Leg
from dualvol_engine.model.market import Market
from dualvol_engine.model.thresholds import with_margins


def sign_of(problem: Problem) -> int:
    """The price is this times the value that the engine maximises.

    Default always lowers the value, and the holder's exercise always raises it. A problem that has
    either has been checked to have no model pulling the other way.
    """
    contract = problem._contract
    maximised = contract.side == "ask" or contract.terms.exercise != "european"
    return 1 if maximised and loss_rate_of(problem) == 0 else -1


def loss_rate_of(problem: Problem) -> float:
    return problem._credit.loss_rate if problem._credit and problem._contract.maturity else 0.0


def _correlations(spec: MarketSpec) -> tuple[Correlation, CorrelationRange | None]:
    if spec.correlation_min is not None and spec.correlation_max is not None:
        ends = (as_matrix(end, spec.assets) for end in (spec.correlation_min, spec.correlation_max))
        allowed = correlation_range(*ends)
        assert allowed is not None
        return Correlation.from_matrix(
            allowed.centre
        ), allowed if spec.uncertain_correlation else None
    if spec.loadings is not None:
        return Correlation.from_loadings(spec.loadings), None
    if isinstance(spec.correlation, np.ndarray):
        return Correlation.from_matrix(spec.correlation), None
    return Correlation.constant(spec.assets, spec.correlation or 0.0), None


def to_engine(problem: Problem) -> tuple[Market, Claim]:
    spec, contract = problem._market, problem._contract
    correlation, allowed = _correlations(spec)
    market = Market(
        spec.spot,
        spec.vol_min,
        spec.vol_max,
        spec.dividend,
        correlation,
        spec.rate,
        spec.dynamics == "lognormal",
        allowed,
    )
    claim = _claim(problem)
    if contract.maturity == 0:  # worth what it would be after a year in which nothing moves
        still = np.zeros(spec.assets)
        market = Market(spec.spot, still, still, still, correlation, 0.0, market.lognormal)
        legs = tuple(dataclasses.replace(leg, maturity=None) for leg in claim.legs)
        claim = dataclasses.replace(claim, maturity=1.0, legs=legs, exercise=(), american=False)
    return market, with_margins(claim, spec.spot)


def _claim(problem: Problem) -> Claim:
    contract, terms, market = problem._contract, problem._contract.terms, problem._market
    maturity, scale, custom = contract.maturity, float(sign_of(problem)), None
    if terms.observe and terms.fixings:  # the payoff is known at the last fixing, and paid later
        maturity = terms.fixings[-1]
        scale *= math.exp(-market.rate * (contract.maturity - maturity))
    if contract.payoff is not None:
        custom = dataclasses.replace(contract.payoff._checked(market.spot)[0], scale=scale)
    legs = [
        Leg(
            leg.kind,
            leg.strike,
            scale * leg.quantity,
            None if leg.maturity == contract.maturity else leg.maturity,
        )
        for leg in contract.legs or [Leg("forward", 0.0, 0.0)]
    ]
    floor, cap = terms.local_floor, terms.local_cap
    return Claim(
        maturity,
        contract.underlying or "basket",
        np.ones(market.assets) if contract.weights is None else contract.weights,
        tuple(legs),
        terms.observe or "final",
        terms.fixings or (),
        terms.barriers or (),
        (-math.inf if floor is None else floor, math.inf if cap is None else cap),
        () if isinstance(terms.exercise, str) else tuple(t for t in terms.exercise if t < maturity),
        terms.exercise == "american",
        custom,
    )
