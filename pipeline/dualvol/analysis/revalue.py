"""A stored run's contract in other markets: other bands, and constant volatilities.

The stored value function is then only a guide to the policy, and a control variate. So the values
are unbiased for that policy, whose shortfall is of the second order in the change of market.
"""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.model import Model
from dualvol.errors import InputError
from dualvol.planning.methods import choose_recipe
from dualvol.planning.plan import plan_problem
from dualvol.problem.curves import Steps, periods
from dualvol.problem.fields import Section
from dualvol.problem.functions import numbers
from dualvol.problem.market import MarketSpec
from dualvol.problem.solver import read_solver
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import at_the_middle
from dualvol.results.dataset import labels, mean_and_error
from dualvol_engine.bases.design import Design
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.stepped import regressed

_ENDS = {"vol_min": (1, 0), "vol_max": (0, 1), "both": (1, 1)}
_SHIFTS = -0.02, -0.01, 0.0, 0.01, 0.02
_USUAL_VOLATILITY = 0.2  # under normal dynamics the shifts are scaled to the band
_MOST_SHIFTS = 101
_CONSTANTS = {"vol_min": 0.0, "middle": 0.5, "vol_max": 1.0}  # shares of the band
_PATHS = 512, 4096  # the fewest and the most, by default
_RUNG_SHARE = 0.25  # of those, for each of a ladder's many: a change is then known to 3% or so
_PRICE_STEPS = 2**20  # paths times assets times steps, which take a few seconds


def band_ladder(model: Model, shifts: Any, assets: Any, paths: int | None) -> xr.Dataset:
    market = model.spec.market
    unit = 1.0 if model.market.lognormal else model.overall.vol_max.mean() / _USUAL_VOLATILITY
    sizes = unit * np.array(_SHIFTS) if shifts is None else numbers("shifts", shifts, 1).ravel()
    if len(sizes) > _MOST_SHIFTS or np.abs(sizes).max() > unit:
        raise InputError(
            f"shifts: expected up to {_MOST_SHIFTS}, each at most {unit:g} (0.01 is 1%)"
        )
    chosen = np.isin(np.arange(market.assets), model.numbers_of(assets))
    count = _paths(model, paths, _RUNG_SHARE)
    base = _followed(model, model.spec, count)
    table = np.full((len(_ENDS), len(sizes), 2), np.nan)
    for row, (low, high) in zip(table, _ENDS.values(), strict=True):
        for at, size in enumerate(sizes):
            if (own := _shifted(market, low * size * chosen, high * size * chosen)) is not None:
                spec = dataclasses.replace(model.spec, market=own)
                row[at] = mean_and_error(_followed(model, spec, count) - base) if size else 0.0
    middle = float(model.result.lower + model.result.upper) / 2
    change, error = table.transpose(2, 0, 1)
    variables = {"value": middle + change, "change": change, "stderr": error}
    return xr.Dataset(
        {name: (("end", "shift"), each) for name, each in variables.items()},
        {"end": labels(list(_ENDS)), "shift": sizes},
    )


def at_constant_volatilities(model: Model, paths: int | None = None) -> xr.Dataset:
    count = _paths(model, paths)
    found = []
    for share in _CONSTANTS.values():
        market = at_the_middle(model.spec.market, share)
        spec = dataclasses.replace(model.spec, market=market, hedges=(), hedge_rows=())
        # A rule of exercise for the worst case is poor at another volatility.
        refitted = spec.contract.exerciser or model.spec.hedges
        values = _fitted_again(spec, count) if refitted else _followed(model, spec, count)
        found.append(mean_and_error(values))
    values, errors = np.transpose(found)
    return xr.Dataset(
        {"value": ("volatility", values), "stderr": ("volatility", errors)},
        {"volatility": labels(list(_CONSTANTS))},
    )


def _paths(model: Model, given: int | None, share: float = 1.0) -> int:
    usual = np.clip(_PRICE_STEPS // (model.market.assets * model.scheme.steps), *_PATHS)
    return Section("", {"paths": given}, ["paths"]).count("paths", 2, 10**7) or int(share * usual)


def _followed(model: Model, spec: PricingSpec, paths: int) -> Floats:
    """The price on each path. Every market gets the same noise."""
    if spec.sign != model.sign:  # with one model, another player leads
        return _fitted_again(spec, paths)
    scheme = choose_recipe(spec).build(model.scheme.times, Design(model.scheme.design.arrays))
    rng = generator(model.seed, Stream.REVALUE)
    return spec.sign * scheme.policy(model.coefficients, rng, paths)


def _fitted_again(spec: PricingSpec, paths: int) -> Floats:
    seed = spec.solver.seed
    plan = plan_problem(dataclasses.replace(spec, solver=read_solver({"seed": seed})))
    scheme = plan.scheme
    blocks = [
        scheme.simulate(generator(seed, Stream.TRAINING, block), plan.training.size(block))
        for block in range(plan.training.blocks)
    ]
    rng = generator(seed, Stream.REVALUE)
    return spec.sign * scheme.policy(regressed(scheme, blocks), rng, paths)


def _shifted(market: MarketSpec, *shifts: Floats) -> MarketSpec | None:
    """None if a band would be empty, or reach below zero."""
    low, high = (
        Steps(end.until, end.values + shift) if isinstance(end, Steps) else end + shift
        for end, shift in zip((market.vol_min, market.vol_max), shifts, strict=True)
    )
    valid = all(np.all((least >= 0) & (least <= most)) for _, least, most in periods(low, high))
    return dataclasses.replace(market, vol_min=low, vol_max=high) if valid else None
