"""Builders and independent values shared by the tests."""

import math

import numba
import numpy as np
from scipy.stats import norm

from dualvol import Problem
from dualvol.planning.plan import plan_problem
from dualvol.problem.spec import spec_of
from dualvol.problem.to_engine import to_engine
from dualvol_engine.duals.search.hindsight import Hindsight
from dualvol_engine.numerics.splines import pieces
from dualvol_engine.processes.controls import Controls
from dualvol_engine.schemes.stepped import regressed
from dualvol_engine.steps import walk as walks

ONE_ASSET = {"spot": 100.0, "vol_min": 0.1, "vol_max": 0.2}
CALL_SPREAD = [{"kind": "call", "strike": 90}, {"kind": "call", "strike": 110, "quantity": -1}]
# The ask of CALL_SPREAD on ONE_ASSET for a year, by finite differences refined to convergence.
CALL_SPREAD_PRICE = 11.2046
QUICK = {"steps": 16, "substeps": 4, "training_paths": 1024, "policy_paths": 256, "dual_paths": 32}


def exposed(routine):
    """A compiled routine, made callable from Python."""
    return numba.njit(lambda *arguments: routine(*arguments))


evaluate = exposed(pieces.evaluate)


def leg(kind, strike, quantity=1, **more):
    return {"kind": kind, "strike": strike, "quantity": quantity, **more}


def problem(market=None, contract=None, credit=None, **solver):
    """A quick call spread, with the given keys replaced."""
    contract = {"maturity": 1.0, "legs": CALL_SPREAD, **(contract or {})}
    return Problem(ONE_ASSET | (market or {}), contract, QUICK | solver, credit)


def regress(scheme, paths=1024, seed=0):
    """The backward regression on one block, without dask."""
    return regressed(scheme, [scheme.simulate(np.random.default_rng(seed), paths)])


def planned(problem):
    return plan_problem(spec_of(problem))


def trade_of(problem):
    return to_engine(spec_of(problem))


def fitted(problem):
    plan = planned(problem)
    return plan.scheme, regress(plan.scheme, plan.training.count)


def walk(scheme, coefficients, noise, choices):
    """The final payoff and martingale, for noise and choices that are (path, step, ·)."""
    values, martingale = scheme.value_functions(coefficients), 0
    for visit in walks.walk(scheme.stepper, values, noise, lambda d, _: Controls.of(choices[:, d])):
        martingale = martingale - visit.gains
    return scheme.stepper.payoff(visit.after), martingale


def policy_visits(scheme, values, noise):
    return list(walks.walk(scheme.stepper, values, noise))


def hindsight_of(scheme, values, noise):
    return Hindsight(scheme.stepper, values, noise, scheme.maximiser.fence(values))


def dual_values(scheme, coefficients, seed, paths):
    ceilings = scheme.residual_ceilings(coefficients, range(scheme.steps))
    return scheme.dual(coefficients, ceilings, np.random.default_rng(seed), paths).values


def standard_errors(values, expected=0.0):
    """How many standard errors the mean of the values is from what is expected."""
    return abs(np.mean(values) - expected) / (np.std(values, ddof=1) / math.sqrt(len(values)))


def assert_holds(result, price, width=math.inf, slack=0.0):
    """The interval holds the price, known to `slack`, and is no wider than `width`."""
    low, high = result.interval.values
    assert low - slack <= price <= high + slack, (low, price, high)
    assert 0 <= high - low <= width, (high - low, width)


def black(kind, forward, strike, deviation):
    """The undiscounted value of a call or put on a lognormal underlying."""
    side = 1 if kind == "call" else -1
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return side * (forward * norm.cdf(side * d1) - strike * norm.cdf(side * (d1 - deviation)))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
