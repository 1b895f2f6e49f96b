from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualvol.problem.correlation import as_matrix
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.correlation_range import correlation_range
from dualvol_engine.processes.basket.correlations import matrices_for
from dualvol_engine.processes.one_factor.frontier import Frontiers
from dualvol_engine.processes.one_factor.reduction import reduce_trade
from helpers import problem, trade_of


def random_correlation(rng, assets):
    loadings = rng.normal(size=(assets, rng.integers(1, assets + 2)))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return as_matrix(loadings @ loadings.T, assets)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_best_is_valid_in_range_and_no_worse_than_a_known_valid_matrix(seed, assets):
    rng = np.random.default_rng(seed)
    known = 0.9 * random_correlation(rng, assets) + 0.1 * np.eye(assets)
    low, high = (
        as_matrix(np.clip(known + s * rng.uniform(0, 0.6), -1, 1), assets) for s in (-1, 1)
    )
    objective = rng.normal(size=(assets, assets))
    objective += objective.T
    found = correlation_range(low, high).best(objective)
    best = found.matrix
    assert found.shortfall < 1e-4
    assert np.linalg.eigvalsh(best)[0] > -1e-10
    assert np.all((low - 1e-12 <= best) & (best <= high + 1e-12))
    assert np.sum(objective * best) >= np.sum(objective * known) - 1e-4


@given(st.integers(0, 10**6), st.integers(3, 6), st.sampled_from([1, 20]))
def test_a_rough_optimum_and_its_shortfall_bracket_the_solvers(seed, assets, iterations):
    rng = np.random.default_rng(seed)
    allowed = correlation_range(as_matrix(-0.7, assets), as_matrix(0.9, assets))
    objectives = rng.normal(size=(3, assets, assets)) * (1 - np.eye(assets))
    objectives += objectives.swapaxes(1, 2)
    for objective, matrix, shortfall in zip(
        objectives, *allowed.best_of_many(objectives, iterations), strict=True
    ):
        assert np.linalg.eigvalsh(matrix)[0] > -1e-10
        assert np.all((allowed.low - 1e-12 <= matrix) & (matrix <= allowed.high + 1e-12))
        assert np.sum(objective * (allowed.best(objective).matrix - matrix)) <= shortfall + 1e-7


@pytest.mark.parametrize("assets", [5, 40])
def test_each_solver_reaches_a_singular_optimum_and_certifies_it(assets):
    allowed = correlation_range(as_matrix(-0.9, assets), as_matrix(0.5, assets))
    risks = np.linspace(1, 2, assets)  # which can be hedged perfectly
    found = allowed.best(-np.outer(risks, risks))
    assert risks @ found.matrix @ risks < 1e-4 * risks @ risks
    assert found.shortfall < 1e-4 * risks @ risks


def test_least_variance_stops_at_the_cone_and_not_at_the_corner():
    allowed = correlation_range(as_matrix(-0.9, 4), as_matrix(0.5, 4))
    np.testing.assert_allclose(
        allowed.best(-np.ones((4, 4))).matrix, as_matrix(-1 / 3, 4), atol=1e-6
    )


@pytest.mark.parametrize("assets", [2, 3, 14])
def test_frontier_encloses_valid_correlations_and_uses_no_negative_variance(assets):
    spec = {"assets": assets, "correlation_min": -0.5, "correlation_max": 0.6}
    trade = trade_of(problem(spec, {"underlying": "outperformer"}))
    reduction = reduce_trade(trade)
    frontier, rng, rates = Frontiers(reduction).of(trade.overall), np.random.default_rng(0), []
    for _ in range(500):
        matrix = as_matrix(0.5 * random_correlation(rng, assets), assets)
        rates.append(
            reduction.rates(rng.choice([0.1, 0.2], assets), Correlation.from_matrix(matrix))
        )
    directions = np.array([f(np.linspace(0, 2 * np.pi, 60)) for f in (np.cos, np.sin)])
    reach = (frontier.hull @ directions).max(axis=0) + frontier.slack + 1e-6
    assert np.all((np.array(rates) @ directions).max(axis=0) <= reach)
    assert np.all((frontier.rates @ directions).max(axis=0) <= reach)
    assert frontier.rates[:, 1].min() > -1e-12


def test_a_range_too_large_for_the_solver_is_credited_up_to_its_corner():
    assets = 160
    spread = np.random.default_rng(0).uniform(0, 0.3, (assets, assets))
    low, high = np.full_like(spread, 0.4), 0.4 + (spread + spread.T) / 2
    np.fill_diagonal(low, 1)
    np.fill_diagonal(high, 1)
    assert np.linalg.eigvalsh(high)[0] < 0
    ones = np.ones((assets, 1))
    market = SimpleNamespace(
        correlation_range=correlation_range(low, high), assets=assets, vol_mid=0.2 * ones[:, 0]
    )
    cover = matrices_for(market, ones[:, 0]).cover
    best, credit = cover.assess(ones[None], ones[None], ones, 0.2 * ones)
    assert credit[0] == pytest.approx(0.2**2 / 2 * np.sum(high - cover.matrices[best[0]]))
    assert credit[0] > 0
