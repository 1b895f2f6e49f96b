import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest, norm

from dualvol_engine.market.correlation import Correlation
from dualvol_engine.numerics import elementary
from dualvol_engine.numerics.noise import Stream, generator, normal_batches, normals
from helpers import exposed

exp, normal_tail = exposed(elementary.exp), exposed(elementary.normal_tail)
log, turn = exposed(elementary.log), exposed(elementary.turn)


@given(st.floats(-50, 50))
def test_exp_matches_numpy(x):
    assert exp(x) == pytest.approx(np.exp(x), rel=2e-14)


@given(st.floats(0, 12))
def test_normal_tail_matches_scipy(u):
    assert normal_tail(u) == pytest.approx((norm.sf(u), norm.pdf(u)), abs=2e-14)


def test_streams_differ_by_seed_pass_and_block():
    draws = {
        generator(seed, stream, block).random()
        for seed in range(4)
        for stream in Stream
        for block in range(4)
    }
    assert len(draws) == 16 * len(Stream)


def test_more_paths_keep_the_earlier_noise():
    def draw(paths):
        batches = normal_batches(generator(0, Stream.DUAL), paths, (300, 100))
        return np.concatenate([each for _, each in batches])

    np.testing.assert_array_equal(draw(11)[:6], draw(6))


@pytest.mark.parametrize("value", [-0.25, -0.1, 0.0, 0.3, 1.0])
def test_equicorrelation_has_one_factor_even_when_given_as_a_matrix(value):
    matrix = np.full((5, 5), value) + (1 - value) * np.eye(5)
    for correlation in (Correlation.constant(5, value), Correlation.from_matrix(matrix)):
        assert len(correlation.factors) <= 1
        root = correlation.mix(np.eye(5))
        np.testing.assert_allclose(root.T @ root, matrix, atol=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_loadings_have_a_symmetric_root_too(seed, factors):
    loadings = np.random.default_rng(seed).uniform(-0.57, 0.57, (5, factors))
    root = Correlation.from_loadings(loadings).symmetric_root()
    np.testing.assert_allclose(root, root.T, atol=1e-10)
    np.testing.assert_allclose(
        root @ root, np.where(np.eye(5), 1, loadings @ loadings.T), atol=1e-10
    )


@given(st.integers(0, 10**6), st.integers(1, 8))
def test_any_matrix_is_reproduced_by_products_and_by_noise(seed, rank):
    loadings = np.random.default_rng(seed).normal(size=(6, rank))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    correlation = Correlation.from_matrix(loadings @ loadings.T)
    root = correlation.mix(np.eye(6))
    np.testing.assert_allclose(correlation.matrix(), loadings @ loadings.T, atol=1e-10)
    np.testing.assert_allclose(root.T @ root, loadings @ loadings.T, atol=1e-10)


@pytest.mark.parametrize("factors", [1, 3, 6])
def test_loadings_give_their_matrix_even_when_they_explain_an_asset_fully(factors):
    loadings = np.random.default_rng(factors).normal(size=(9, factors))
    loadings *= np.linspace(0.3, 1, 9)[:, None] / np.linalg.norm(loadings, axis=1, keepdims=True)
    expected = np.where(np.eye(9), 1, loadings @ loadings.T)
    correlation = Correlation.from_loadings(loadings)
    root = correlation.mix(np.eye(9))
    assert len(correlation.factors) == factors
    np.testing.assert_allclose(correlation.matrix(), expected, atol=1e-8)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-8)


@given(st.floats(1e-13, 1), st.floats(-0.5, 0.5))
def test_log_and_turn_match_numpy(x, share):
    assert log(x) == pytest.approx(np.log(x), rel=1e-14, abs=1e-16)
    angle = 2 * np.pi * share
    assert turn(share) == pytest.approx((np.cos(angle), np.sin(angle)), abs=2e-14)


def test_normals_are_independent_and_standard_out_to_the_tails():
    draws = normals(generator(0, Stream.POLICY), 1_000_000, 3)
    assert kstest(draws.ravel(), "norm").pvalue > 1e-3
    for moments in (draws, draws**2):
        assert np.abs(np.corrcoef(moments.T) - np.eye(3)).max() < 4e-3  # four standard errors
    expected = 2 * norm.sf(4) * draws.size
    assert abs(np.sum(np.abs(draws) > 4) - expected) < 4 * np.sqrt(expected)
