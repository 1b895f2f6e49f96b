"""General control problems with known answers."""

import math

import numpy as np
import pytest

import dualvol
from dualvol import ControlProblem, InputError
from dualvol.clusters.local import local_client
from helpers import assert_holds, fitted, standard_errors, walk

QUICK = {"steps": 16, "training_paths": 2048, "policy_paths": 512, "dual_paths": 64}


def regulator(size=1, **changes):
    """dX = a dt + ½ dW at a cost of x² + a². The Riccati equation gives tanh."""
    keywords = {
        "start": np.ones(size),
        "maturity": 1,
        "drift": lambda t, x, a: a,
        "diffusion": 0.5,
        "reward": lambda t, x, a: -(x**2 + a**2).sum(axis=1),
        "payoff": 0,
        "control_min": [-2] * size,
        "control_max": [2] * size,
        "solver": QUICK,
    }
    return ControlProblem(**keywords | changes)


REGULATOR_VALUE = -(math.tanh(1) + math.log(math.cosh(1)) / 4)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.slow
def test_drift_control_with_a_running_reward(price, size):
    result = price(regulator(size).with_solver(dual_paths=16))
    assert_holds(result, size * REGULATOR_VALUE, width=0.1 * size)
    assert result.delta.values == pytest.approx(-2 * math.tanh(1), abs=0.06)


def discounted(**changes):
    return ControlProblem(
        start=0,
        maturity=1,
        diffusion=1,
        discount=lambda t, x, a: a,
        payoff=lambda x: x,
        controls=[0, 0.7],
        solver=QUICK | {"steps": 32},
        **changes,
    )


def test_controlled_discount_is_the_papers_cva(price):
    assert_holds(price(discounted()), 0.135978, width=0.012)


@pytest.mark.slow
def test_a_poor_hedge_or_feature_widens_the_interval_and_still_holds(price):
    gap = float((good := price(discounted())).upper - good.lower)
    for changes in ({"hedge": lambda t, x: np.exp(-0.7 * (1 - t))}, {"features": np.abs}):
        poor = price(discounted(**changes).with_solver(dual_paths=512, policy_paths=4096))
        assert_holds(poor, 0.135978)
        assert np.ptp(poor.interval.values) > np.ptp(good.interval.values) > gap


def merton():
    """Log wealth with a share a in the stock, and utility 2√wealth. The best share is 8/9."""
    return ControlProblem(
        start=0,
        maturity=2,
        drift=lambda t, x, a: 0.02 + 0.04 * a - (0.3 * a) ** 2 / 2,
        diffusion=lambda t, x, a: 0.3 * a,
        payoff=lambda x: 2 * np.exp(x / 2),
        control_min=0,
        control_max=1.5,
        solver=QUICK,
    )


@pytest.mark.slow
def test_controlled_volatility_is_mertons_and_closures_reach_other_processes(tmp_path):
    with local_client(1, processes=True) as client:
        result = dualvol.price(merton(), client, tmp_path)
    assert_holds(result, 2 * math.exp(0.02 + 0.04**2 / 0.09), width=2e-3)
    assert float(dualvol.open_run(tmp_path).controls.control.mean()) == pytest.approx(
        8 / 9, abs=0.03
    )


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.slow
def test_martingale_has_mean_zero_for_any_value_function(size):
    problem = regulator(size, reward=0, diffusion=lambda t, x, a: 1 + a / 4).with_solver(steps=4)
    scheme, coefficients = fitted(problem)
    rng = np.random.default_rng(0)
    coefficients = np.cumsum(rng.normal(size=coefficients.shape), axis=1)
    noise = np.concatenate(list(scheme.noise(rng, 40_000)))
    shocks = noise[..., :size]
    adapted = np.sign(np.cumsum(shocks, axis=1) - shocks)
    assert standard_errors(walk(scheme, coefficients, noise, adapted)[1]) < 3.5
    assert standard_errors(walk(scheme, coefficients, noise, 2 * np.sign(shocks))[1]) > 6


@pytest.mark.slow
def test_a_store_tells_functions_apart(price, tmp_path):
    first = price(regulator().with_solver(steps=4), tmp_path)
    assert price(regulator().with_solver(steps=4), tmp_path).lower == first.lower
    with pytest.raises(InputError, match="different problem"):
        price(regulator(payoff=lambda x: np.maximum(x - 1.5, 0)).with_solver(steps=4), tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": lambda t, x, a: np.ones((3, 3))}, r"drift: returned shape \(3, 3\)"),
        ({"payoff": lambda x: x * np.nan}, "payoff: is not finite at"),
        ({"reward": lambda x: x}, "reward: raised TypeError"),
        ({"controls": [1, 2]}, "controls: give either"),
        ({"control_min": 3}, "control_min: must be"),
        ({"start": "here"}, "start: expected numbers"),
        ({"maturity": 0}, "maturity: must be at least"),
    ],
)
def test_bad_functions_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        regulator(**changes)
