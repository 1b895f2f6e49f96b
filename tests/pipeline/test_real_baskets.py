"""The bundled stocks. No exact prices are known, so these check that the bounds converge."""

from importlib import resources

import numpy as np
import pytest

import dualvol
from dualvol import Problem
from helpers import assert_holds, leg

pytestmark = pytest.mark.slow

STOCKS = resources.files("dualvol.examples") / "stocks20.toml"
ATTAINED = 10.517  # by a feasible policy from other code, less three standard errors


def test_the_default_interval_is_narrow_and_its_search_has_converged(price):
    result = price(Problem.load(STOCKS))
    width = np.ptp(result.interval.values)
    assert result.interval.values[1] > ATTAINED
    assert width < 0.004 * ATTAINED
    assert result.search_gain < width / 5


@pytest.mark.slow
@pytest.mark.parametrize(("days", "side"), [(40, "ask"), (400, "bid")])
def test_a_call_on_a_dense_matrix_is_worth_its_simulated_value_at_one_end(price, days, side):
    """It is convex, and every correlation is positive. Forty days leave the matrix singular."""
    rng, assets, paths = np.random.default_rng(days), 70, 400_000
    sectors = rng.normal(size=(7, days)).repeat(10, axis=0)
    matrix = np.corrcoef(
        1.5 * rng.normal(size=days) + 0.8 * sectors + rng.normal(size=(assets, days))
    )
    low, weights = rng.uniform(0.1, 0.3, assets), rng.dirichlet(np.full(assets, 0.4))
    high = low + rng.uniform(0.02, 0.4, assets)
    assert matrix.min() > 0
    vols = high if side == "ask" else low
    normals = rng.multivariate_normal(np.zeros(assets), matrix, paths, method="eigh")
    levels = [100 * np.exp(sign * vols * normals - vols**2 / 2) @ weights for sign in (1, -1)]
    paid = np.mean(np.maximum(105 - np.array(levels), 0), axis=0) - 5  # by parity
    market = {"spot": 100, "vol_min": low, "vol_max": high, "correlation": matrix}
    contract = {"maturity": 1, "weights": weights, "side": side, "legs": [leg("call", 105)]}
    result = price(dualvol.Problem(market, contract, {"steps": 32}))
    assert_holds(result, paid.mean(), 0.01 * paid.mean(), 3 * paid.std() / paths**0.5)
