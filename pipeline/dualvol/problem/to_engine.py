"""Restates a problem as the engine's market and claim."""

import dataclasses

import numpy as np

from dualvol.problem.problem import Problem
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.correlation import Correlation
from dualvol_engine.model.market import Market


def sign_of(problem: Problem) -> int:
    """The price is this times the value that the engine maximises."""
    return 1 if problem._contract.side == "ask" else -1


def to_engine(problem: Problem) -> tuple[Market, Claim]:
    spec, contract = problem._market, problem._contract
    if isinstance(spec.correlation, np.ndarray):
        correlation = Correlation.from_matrix(spec.correlation)
    else:
        correlation = Correlation.constant(spec.assets, spec.correlation)
    market = Market(
        spec.spot,
        spec.vol_min,
        spec.vol_max,
        spec.dividend,
        correlation,
        spec.rate,
        spec.dynamics == "lognormal",
    )
    sign = sign_of(problem)
    legs = tuple(dataclasses.replace(leg, quantity=sign * leg.quantity) for leg in contract.legs)
    weights = np.ones(spec.assets) if contract.weights is None else contract.weights
    claim = Claim(contract.maturity, contract.underlying, weights, legs)
    if contract.maturity == 0:  # worth what it would be after a year in which nothing moves
        still = np.zeros(spec.assets)
        market = dataclasses.replace(market, vol_min=still, vol_max=still, dividend=still, rate=0.0)
        claim = dataclasses.replace(claim, maturity=1.0)
    return market, claim
