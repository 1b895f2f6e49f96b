"""Compiles the kernels that a problem's run will need, the last first. It is run as a process."""

import contextlib
import dataclasses
import gc
import pickle
import sys
from typing import Any

import numpy as np
import threadpoolctl

from dualvol.planning.plan import recipe_of
from dualvol.problem.spec import PricingSpec
from dualvol_engine.bases.blend import blended
from dualvol_engine.bases.design import Design
from dualvol_engine.bases.splines.basis import by_section
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.numba_internals import dry_run
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.schemes.sizes.rows import refines
from dualvol_engine.schemes.trade_scheme import TradeScheme

_STEPS = 4  # the fewest that any grid has
_PATHS = 16


def kernel_calls(spec: PricingSpec) -> list[tuple[Any, Any]]:
    """Each kernel with its arguments' types, in about the order in which a run calls them."""
    # One asset's scheme calls large kernels as it is built, and can do without their results.
    built = _scheme_of(spec) if spec.market.assets > 1 else None
    with np.errstate(all="ignore"), dry_run() as calls, contextlib.suppress(Exception):
        _go_through_passes(built or _scheme_of(spec))
    return list(calls)


def _scheme_of(spec: PricingSpec) -> Scheme:
    side = "ask" if spec.side == "both" else spec.side
    recipe = recipe_of(dataclasses.replace(spec.on_side(side), hedges=()))
    return recipe.build(recipe.grid(_STEPS), Design())


def _go_through_passes(scheme: Scheme) -> None:
    """No kernel is run, so the numbers mean nothing, and a pass may stop early."""
    rng = np.random.default_rng(0)
    coefficients = np.zeros((scheme.steps, scheme.coefficient_count))
    with contextlib.suppress(Exception):
        scheme.normal_equations(0, scheme.simulate(rng, _PATHS)[0], coefficients[1])
    with contextlib.suppress(Exception):
        scheme.policy(coefficients, rng, _PATHS)
    with contextlib.suppress(Exception):
        _blend(scheme, coefficients)
    with contextlib.suppress(Exception):
        scheme.band_sensitivities(coefficients, rng, _PATHS)
    with contextlib.suppress(Exception):
        ceilings = scheme.residual_ceilings(coefficients, range(scheme.steps))
        scheme.dual(coefficients, ceilings, rng, _PATHS)


def _blend(scheme: Scheme, coefficients: Floats) -> None:
    """As the finer policy does. It cannot run itself, since it looks its choices up in tables."""
    assert isinstance(scheme, TradeScheme) and refines(scheme.trade)
    terms = [(0.5, each) for each in scheme.value_functions(coefficients)[1:3]]
    by_section(blended(terms), scheme.stepper.starts(_PATHS), lambda rows, pieces: ())


if __name__ == "__main__":
    gc.set_threshold(200_000)  # as in the command's own process
    with threadpoolctl.threadpool_limits(1):
        for kernel, types in reversed(kernel_calls(pickle.load(sys.stdin.buffer))):
            kernel.compile(types)
