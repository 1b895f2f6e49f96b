"""Restates a problem as the engine's market and claim."""

import dataclasses

import numpy as np

from dualvol.problem.correlation import as_matrix
from dualvol.problem.market import MarketSpec
from dualvol.problem.problem import Problem
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.correlation import Correlation
from dualvol_engine.model.correlation_range import CorrelationRange, correlation_range
from dualvol_engine.model.market import Market


def sign_of(problem: Problem) -> int:
    """The price is this times the value that the engine maximises. Default always lowers it."""
    return 1 if problem._contract.side == "ask" and loss_rate_of(problem) == 0 else -1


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
    sign = sign_of(problem)
    legs = tuple(dataclasses.replace(leg, quantity=sign * leg.quantity) for leg in contract.legs)
    weights = np.ones(spec.assets) if contract.weights is None else contract.weights
    claim = Claim(contract.maturity, contract.underlying, weights, legs)
    if contract.maturity == 0:  # worth what it would be after a year in which nothing moves
        still = np.zeros(spec.assets)
        market = Market(spec.spot, still, still, still, correlation, 0.0, market.lognormal)
        claim = dataclasses.replace(claim, maturity=1.0)
    return market, claim
