"""A store cannot hold a user's function, and must never pass off one's work as another's."""

import numpy as np
import pytest
import zarr

from dualvol import ControlProblem, InputError, Payoff, open_run
from helpers import contents, problem

pytestmark = pytest.mark.slow

SIZES = {"steps": 8, "training_paths": 1024, "policy_paths": 64, "dual_paths": 16}


def digital(strike, **solver):
    payoff = Payoff(lambda prices: 100.0 * (prices[:, 0] > strike))
    return problem(contract={"legs": None, "payoff": payoff}, **SIZES | solver)


def schedule(late):
    payoff = Payoff(
        lambda prices, state: state[:, 0],
        start=[0.0],
        update=lambda t, prices, state: state + (late if t > 0.6 else 1) * prices,
    )
    return problem(contract={"legs": None, "payoff": payoff, "fixings": 4}, **SIZES)


def rewarded(once):
    """They differ on one date, far from those of the regression that are fitted again."""
    return ControlProblem(
        start=1.0,
        maturity=1,
        drift=lambda t, x, a: a,
        diffusion=0.5,
        reward=lambda t, x, a: once * (t == 0) - x[:, 0] ** 2 - a[:, 0] ** 2,
        payoff=0,
        controls=[-1, 0, 1],
        solver=SIZES,
    )


@pytest.mark.parametrize(
    ("make", "one", "other"), [(digital, 60, 61), (schedule, 1, 2), (rewarded, 0, 1)]
)
def test_another_function_is_refused_and_the_store_is_untouched(price, tmp_path, make, one, other):
    first, before = price(make(one), tmp_path), contents(tmp_path)
    with pytest.raises(InputError, match="different problem"):
        price(make(other), tmp_path)
    assert contents(tmp_path) == before
    assert (price(make(one), tmp_path).interval == first.interval).all()


def test_an_unfinished_regression_is_checked_too(price, tmp_path):
    price(digital(60, steps=40), tmp_path)
    for key in ("coefficients/coefficients/c/0/0/0", "policy/samples/c/0/0"):
        (tmp_path / key).unlink()
    with pytest.raises(InputError, match="different problem"):
        price(digital(61, steps=40), tmp_path)


def test_a_run_to_a_tolerance_keeps_its_last_round(price, tmp_path):
    sizes = {"tolerance": 1e-9, "budget": 4}
    first = price(digital(60, **sizes), tmp_path)
    assert first.tolerance["rounds"] > 1
    with pytest.raises(InputError, match="different problem"):
        price(digital(61, **sizes), tmp_path)
    assert open_run(tmp_path).coefficients.sizes["time"] == first.steps


def test_the_regression_is_kept_and_the_samples_are_never_trusted(price, tmp_path):
    first, kept = price(digital(60), tmp_path), tmp_path / "coefficients/coefficients/c/0/0/0"
    written = kept.stat().st_mtime_ns
    zarr.open_array(tmp_path / "dual/samples", mode="r+")[:] = 1.0
    np.testing.assert_array_equal(price(digital(60), tmp_path).interval, first.interval)
    assert kept.stat().st_mtime_ns == written
