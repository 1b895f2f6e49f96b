"""The pieces behind best-of and worst-of contracts on a few assets."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import multivariate_normal, norm

from dualvol import Problem
from dualvol_engine.bases.features.grid import Grid
from dualvol_engine.bases.slots import Slots
from dualvol_engine.martingales.cubature.expectation import expect
from dualvol_engine.martingales.cubature.lattice import LatticeIntegrator
from dualvol_engine.numerics.eigen import eigh
from dualvol_engine.policies.hamiltonian import best_controls
from helpers import leg, planned, standard_errors

LOW, HIGH = np.array([0.15, 0.2, 0.3]), np.array([0.3, 0.25, 0.45])


def worst_of_digital(**correlations):
    market = {"spot": [100, 101, 103], "vol_min": LOW, "vol_max": HIGH, **correlations}
    contract = {"maturity": 0.1, "underlying": "min", "legs": [leg("digital_call", 99)]}
    return planned(Problem(market, contract, {"steps": 4})).scheme


@pytest.mark.parametrize("size", [2, 3, 6])
def test_batches_of_small_matrices_are_diagonalised(size):
    matrices = np.random.default_rng(0).standard_normal((150, size, size))
    matrices[:3] = [np.zeros((size, size)), np.eye(size), np.ones((size, size))]
    matrices += matrices.swapaxes(1, 2).copy()
    values, vectors = eigh(matrices)
    assert np.sort(values) == pytest.approx(np.linalg.eigvalsh(matrices), abs=1e-12)
    assert vectors * values[:, None] @ vectors.swapaxes(1, 2) == pytest.approx(matrices, abs=1e-12)


@pytest.mark.parametrize("axes", [2, 3])
def test_a_grid_is_the_natural_spline_along_each_axis_and_linear_beyond(axes):
    rng = np.random.default_rng(0)
    nodes, heights = np.cumsum(rng.uniform(0.2, 1, (axes, 7)), axis=1), rng.normal(size=(axes, 7))
    splines = [CubicSpline(*each, bc_type="natural") for each in zip(nodes, heights, strict=True)]

    def product(points):
        edges = np.clip(points[:, :axes], nodes[:, 0], nodes[:, -1]).T
        parts = zip(splines, edges, points.T, strict=False)
        return (1 + points[:, -1]) * np.prod(
            [s(e) + (x - e) * s(e, 1) for s, e, x in parts], axis=0
        )

    grid, others = Grid(nodes, Slots(np.array([2, 0, 3.0]))), rng.uniform(-1, 6, (500, axes + 1))
    states = np.vstack([grid.points(), others])
    fit = grid.solve(grid.equations(states, product(states)))
    assert grid.evaluate(fit.coefficients, others) == pytest.approx(product(others), abs=1e-9)
    assert fit.residual < 1e-9


@pytest.mark.parametrize(("size", "rough"), [*itertools.product([2, 3], [False, True])])
def test_lattice_rules_are_unbiased_even_in_the_tail_and_close_on_a_bend(size, rough):
    integrator = LatticeIntegrator(size)
    noise = next(integrator.noise(np.random.default_rng(0), 20_000, 1))[:, 0]
    rules = integrator.random_rule(noise, rough)
    for edge in (0.7, 4.1):
        estimates = np.sum(rules[..., -1] * (rules[..., 0] > edge), axis=1)
        assert standard_errors(estimates, norm.sf(edge)) < 3.5
    changes = norm.cdf(rules[..., 0] - 0.5) - norm.cdf(-0.5)
    errors = norm.cdf(-0.5) + np.sum(rules[..., -1] * changes, axis=1) - norm.cdf(-0.5 / 2**0.5)
    assert np.abs(errors).max() < 0.01


def test_the_control_variate_for_a_jump_keeps_the_mean_and_cuts_the_noise():
    scheme, count = worst_of_digital(correlation=0.4), 4000
    martingale, mover = scheme.stepper.martingale, scheme.process.movers[-1]
    noise = next(scheme.noise(np.random.default_rng(0), count))[:, 0]
    states, controls = (
        scheme.stepper.starts(count),
        np.tile(scheme.process.corners[-1][-1], (count, 1, 1)),
    )
    rule = martingale.integrator.random_rule(noise, True)
    plain = expect(scheme.stepper.payoff, mover, states, controls, rule)[:, 0]
    after, gains = martingale.step(3, scheme.stepper.payoff, states, controls, noise)
    mended = scheme.stepper.payoff(after[:, 0]) + gains[:, 0]
    deviations = HIGH * mover.length**0.5
    rooms = (states[0] - np.log(99) - deviations**2 / 2) / deviations
    exact = multivariate_normal(cov=0.4 + 0.6 * np.eye(3), seed=0).cdf(rooms)
    assert abs(mended.mean() - exact) < 3.5 * mended.std() / count**0.5 + 2e-5
    assert mended.std() < plain.std() / 3


@pytest.mark.parametrize("ends", [(0.4, 0.6), (-0.4, 0.9)])
def test_the_control_and_its_slack_reach_the_best_of_many_random_ones(ends):
    scheme, rng = (
        worst_of_digital(correlation_min=ends[0], correlation_max=ends[1]),
        np.random.default_rng(0),
    )
    mover, pairs = scheme.process.movers[0], np.triu_indices(3, 1)
    matrices = np.tile(np.eye(3), (20_000, 1, 1))
    entries = np.clip(rng.uniform(2 * ends[0] - ends[1], 2 * ends[1] - ends[0], (20_000, 3)), *ends)
    matrices[:, *pairs] = matrices[:, *pairs[::-1]] = entries
    matrices = matrices[np.linalg.eigvalsh(matrices)[:, 0] >= 0]
    sigmas = np.clip(rng.uniform(2 * LOW - HIGH, 2 * HIGH - LOW, (len(matrices), 3)), LOW, HIGH)
    for form in rng.normal(size=(12, 3, 3)):
        form = form + form.T

        def value(logs, form=form):
            return np.einsum("ni,ij,nj->n", np.exp(logs), form, np.exp(logs)) / 2

        control = best_controls(value, mover, np.zeros((1, 3)), at_kink=False, share=1.0)[0]
        sigma, root = control.choices[:3], mover.correlations.roots_of(control.choices[3:])
        matrix = root @ root
        assert np.diag(matrix) == pytest.approx(1)
        assert ends[0] - 1e-9 <= matrix[pairs].min() <= matrix[pairs].max() <= ends[1] + 1e-9
        best = np.einsum("ni,nij,nj->n", sigmas, form * matrices, sigmas).max()
        assert (
            sigma @ (form * matrix) @ sigma + 2 * control.correlation_slack / mover.length
            > best - 0.02
        )
