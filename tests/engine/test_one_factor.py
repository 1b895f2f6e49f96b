import itertools

import numpy as np
import pytest

from dualvol_engine.bases.splines.level import LevelValue
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.numerics.splines.pieces import stack
from dualvol_engine.processes.controls import Controls
from dualvol_engine.processes.one_factor.frontier import Frontiers
from dualvol_engine.processes.one_factor.reduction import reduce_trade
from helpers import (
    dual_values,
    fitted,
    leg,
    problem,
    standard_errors,
    trade_of,
    walk,
)

OUTPERFORMER = {"underlying": "outperformer", "legs": [leg("call", 0.9), leg("call", 1.1, -1)]}
CASES = {
    "call spread": ({"rate": 0.05}, {}),
    "digital": ({}, {"legs": [leg("digital_call", 100, 100)]}),
    "normal": ({"dynamics": "normal", "vol_min": 10, "vol_max": 20, "rate": 0.05}, {}),
    "outperformer": ({"assets": 2, "correlation": 0.6}, OUTPERFORMER),
}
BUTTERFLY = {"legs": [leg("call", 90), leg("call", 100, -2), leg("call", 110)]}
WIDE = {
    "wide digital": ({"vol_min": 0.02, "vol_max": 0.4, "rate": 0.03}, CASES["digital"][1]),
    "zero digital": ({"spot": 95, "vol_min": 0}, CASES["digital"][1]),
    "zero butterfly": ({"spot": 104, "vol_min": 0, "rate": 0.05}, BUTTERFLY),
}


def martingale(scheme, coefficients, normals, controls):
    return walk(scheme, coefficients, normals[..., None], controls[..., None] * 1.0)[1]


@pytest.mark.parametrize("case", CASES)
def test_martingale_has_mean_zero_only_under_adapted_controls(case):
    scheme, coefficients = fitted(problem(*CASES[case], steps=6))
    rng = np.random.default_rng(1)
    coefficients[:, 2 * scheme.basis.switches :] += rng.normal(0, 0.3, coefficients.shape)[
        :, 2 * scheme.basis.switches :
    ]
    normals = rng.standard_normal((20_000, 6))
    past = np.cumsum(normals, axis=1) - normals
    adapted = (np.abs(past * 100).astype(int) + np.arange(6)) % len(
        scheme.process.frontiers[0].rates
    )
    assert standard_errors(martingale(scheme, coefficients, normals, adapted)) < 3.5
    peeking = np.where(normals > 0, *scheme.process.moves.rungs[0, [-1, 0]])
    assert standard_errors(martingale(scheme, coefficients, normals, peeking)) > 10


@pytest.mark.parametrize("knots", [4, 12, None])
@pytest.mark.parametrize("case", CASES | WIDE)
def test_dual_is_never_below_brute_force_and_close_when_the_fit_is_good(case, knots):
    scheme, coefficients = fitted(
        problem(*(CASES | WIDE)[case], steps=4, knots=knots, training_paths=4096)
    )
    net = np.linspace(0, len(scheme.process.frontiers[0].rates) - 1, 9).astype(int)
    sequences = np.array(list(itertools.product(net, repeat=4)))
    brute = []
    for normals in next(scheme.noise(np.random.default_rng(2), 8)):
        noise = np.tile(normals, (len(sequences), 1, 1))
        brute.append(
            np.subtract(*walk(scheme, coefficients, noise, sequences[..., None] * 1.0)).max()
        )
    brute = np.maximum(brute, scheme.policy(coefficients, np.random.default_rng(2), 8))
    excess = dual_values(scheme, coefficients, 2, 8) - brute
    assert excess.min() > -1e-10
    assert knots or excess.max() < (2e-3 if case in CASES else 3e-2) * np.mean(brute)


@pytest.mark.parametrize("underlying", ["geometric", "outperformer"])
@pytest.mark.parametrize(("assets", "correlation"), [(2, -0.5), (2, 0.9), (4, 0.5), (12, 0.3)])
def test_frontier_encloses_every_control(underlying, assets, correlation):
    rng = np.random.default_rng(assets)
    low = rng.uniform(0.05, 0.2, assets)
    spec = {
        "vol_min": low,
        "vol_max": low + rng.uniform(0, 0.3, assets),
        "correlation": correlation,
    }
    trade = trade_of(problem(spec, {"underlying": underlying}))
    market, reduction = trade.overall, reduce_trade(trade)
    frontier = Frontiers(reduction).of(market)
    shares = np.clip(rng.uniform(-2, 3, (5000, assets)), 0, 1)
    sigmas = market.vol_min + shares * (market.vol_max - market.vol_min)
    rates = np.array([reduction.rates(sigma, market.correlation) for sigma in sigmas])
    angles = np.linspace(0, 2 * np.pi, 90)
    directions = np.array([np.cos(angles), np.sin(angles)])
    reach = (frontier.hull @ directions).max(axis=0) + frontier.slack + 1e-12
    assert np.all((rates @ directions).max(axis=0) <= reach)
    assert np.all(frontier.volatilities > market.vol_min - 1e-12)
    assert np.all(frontier.volatilities < market.vol_max + 1e-12)


@pytest.mark.parametrize("vol_min", [0.15, 0])
def test_the_programme_is_never_below_the_beam_with_early_exercise(vol_min):
    market = {"spot": 107, "vol_min": vol_min, "rate": 0.05}
    scheme, coefficients = fitted(problem(market, BUTTERFLY | {"exercise": "american"}, steps=8))
    values, noise = scheme.value_functions(coefficients), scheme.noise(np.random.default_rng(2), 16)
    beam = LocalSearch(scheme.stepper, scheme.basis).maxima(values, None, noise, audited=16)
    assert np.all(dual_values(scheme, coefficients, 2, 16) >= beam.values + beam.gains - 1e-9)


def test_an_expectation_is_exact_across_spans_far_shorter_than_the_step():
    """Their cubic terms would cancel with a loss of most digits."""
    scheme, _ = fitted(problem({"vol_min": 0.2}, steps=2))
    knots = np.pad([1, 50, *(100 + 1e-5 * np.arange(8)), 200, 400], 3, mode="edge")
    noisy = np.random.default_rng(0).normal(size=len(knots) - 4)
    curve = scheme.basis.curve_on(1, knots, noisy)
    next_value = LevelValue(1, scheme.basis.coordinates, curve, stack([curve]))
    normals = np.linspace(-8, 8, 400_001)[:, None]
    controls = Controls.of(np.zeros((len(normals), 1, 1)))
    gains = scheme.stepper.advance(
        0, next_value, scheme.stepper.starts(len(normals)), controls, normals
    ).gains[:, 0]
    assert abs(np.average(gains, weights=np.exp(-(normals[:, 0] ** 2) / 2))) < 1e-4
