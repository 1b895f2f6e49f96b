"""The derivatives of a value in the log prices, and the martingale that rests on them."""

import numpy as np
import pytest

from dualvol_engine.bases.blend import blended
from dualvol_engine.bases.smooth import SmoothValue
from dualvol_engine.martingales.cubature.probes import derivatives_at
from dualvol_engine.processes.log_prices.moves import Mover
from helpers import fitted, leg, planned, problem, standard_errors

SCALES = np.linspace(1, 1.6, 5)
FIVE = {"vol_min": 0.1 * SCALES, "vol_max": 0.2 * SCALES, "correlation": 0.3}


@pytest.mark.parametrize("at_kink", [False, True])
def test_probes_are_exact_for_a_quadratic(at_kink):
    mover = planned(problem(FIVE, {"underlying": "max"})).scheme.process.movers[0]
    rng = np.random.default_rng(0)
    root, centres = rng.normal(size=(2, 5, 5))
    form = root + root.T
    found = derivatives_at(lambda x: np.sum(x @ form * x, axis=1) / 2, mover, centres, at_kink)
    np.testing.assert_allclose(found.slopes, centres @ form, atol=1e-9)
    np.testing.assert_allclose(found.hessians, [form] * 5, atol=1e-8)


@pytest.mark.parametrize("kind", ["max", "min"])
def test_products_and_their_blends_know_their_own_derivatives(kind):
    nine = {"assets": 9, "correlation": 0.3}
    scheme, coefficients = fitted(problem(nine, {"underlying": kind}, steps=4, training_paths=512))
    values = scheme.value_functions(coefficients)
    value = blended([(0.3, values[1]), (0.7, values[2])])
    assert isinstance(value, SmoothValue)
    states = scheme.stepper.starts(32) + np.random.default_rng(0).normal(0, 0.1, (32, 9))
    process = scheme.process
    close = Mover(process.periods[0], 1e-7, process.correlations)
    probed = derivatives_at(value.value, close, states, at_kink=False)
    for own, expected in zip(value.derivatives(states), probed, strict=True):
        np.testing.assert_allclose(own, expected, atol=2e-3 * np.abs(expected).max())


def test_the_crease_of_a_best_of_two_does_not_mislead_its_policy():
    """Its bid is at most its plainly simulated value at the lowest volatilities, 1.63."""
    terms = {"underlying": "max", "side": "bid", "legs": [leg("call", 110)]}
    scheme, coefficients = fitted(problem({"assets": 2, "correlation": 0.5}, terms))
    assert -scheme.policy(coefficients, np.random.default_rng(0), 256).mean() < 1.65


def test_the_martingale_for_substeps_has_mean_zero_only_under_adapted_controls():
    market = FIVE | {"correlation": None, "correlation_min": 0.1, "correlation_max": 0.7}
    scheme = planned(problem(market, {"underlying": "max"}, steps=4)).scheme
    process, martingale = scheme.process, scheme.stepper.martingale.for_substeps()
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((20_000, 5))
    states = scheme.stepper.starts(len(noise))
    choices = process.perturbed(0, rng, np.tile(process.corners[0][:1], (1, len(noise), 1)))[0]

    def gains(choices):
        def kinked(logs):
            return np.maximum(np.exp(logs).max(axis=1) - 100, 0)

        return martingale.step(0, kinked, states, choices[:, None], noise)[1]

    assert standard_errors(gains(choices)) < 3.5
    choices[:, :5] = np.where(noise > 0, FIVE["vol_max"], FIVE["vol_min"])
    assert standard_errors(gains(choices)) > 8
