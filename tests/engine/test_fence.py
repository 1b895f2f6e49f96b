"""The fence costs an adapted control nothing, and stops hindsight from going far."""

from dataclasses import replace

import numpy as np
import pytest

from dualvol import ControlProblem
from dualvol_engine.duals.search.hindsight import Hindsight
from dualvol_engine.duals.sequences import Sequences
from helpers import fitted, leg, policy_visits, problem, standard_errors

FOUR = {"vol_min": [0.1, 0.25, 0.05, 0.3], "vol_max": [0.3, 0.4, 0.35, 0.6], "correlation": 0.3}
RANGE = {"correlation": None, "correlation_min": -0.2, "correlation_max": 0.7}
SPREAD = {"weights": [0.5, -0.5, 0.5, -0.5], "legs": [leg("call", -8), leg("call", 8, -1)]}
TINY = {"steps": 4, "knots": 8, "training_paths": 512}
CASES = {
    "basket": problem(FOUR, **TINY),
    "long-short": problem(FOUR, SPREAD, **TINY),
    "uncertain correlation": problem(FOUR | RANGE, **TINY),
    "average": problem({"vol_max": 0.4}, {"observe": "average", "fixings": 1}, **TINY),
    "worst-of": problem({"assets": 2, "correlation": 0.4}, {"underlying": "min"}, **TINY),
    "control": ControlProblem(
        start=[0.0],
        maturity=1.0,
        control_min=[0.5],
        control_max=[1.5],
        drift=lambda t, x, a: -x,
        diffusion=lambda t, x, a: a[:, :, None],
        discount=lambda t, x, a: np.full(len(x), -2.0),
        payoff=lambda x: np.cos(x[:, 0]),
        solver=TINY,
    ),
}


def charged(scheme, values, fence, noise, peeking):
    """Each path's charges, under the alternative that moves the first direction furthest: as the
    step's own noise tells if `peeking`, or else as that of the step before suggests."""

    def decide(date, states, tally):
        seen = noise[:, date] if peeking else noise[:, date - 1] * (date > 0)
        chosen = scheme.stepper.decide(date, values[date + 1], states)
        options = scheme.stepper.candidates(date, states, seen, chosen)
        moves = [
            fence.directions.shocks(date, states, each, seen).moves
            for each in options.choices.swapaxes(0, 1)
        ]
        best = np.argmax(np.abs(tally.moves[:, 0] + np.array(moves)[..., 0]), axis=0)
        return options[np.arange(len(states)), best]

    free = replace(fence, costs=0 * fence.costs)
    totals = [
        Sequences.of(scheme.stepper, f.walk(scheme.stepper, values, noise, decide))
        for f in (free, fence)
    ]
    return totals[0].values - totals[1].values


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_mean_charge_is_the_cost_only_under_adapted_controls(case):
    """With broad priors, so that the charges have a variance."""
    scheme, coefficients = fitted(CASES[case])
    values = scheme.value_functions(coefficients)
    fence = scheme.maximiser.fence(values)
    costs = 1.0 * (np.arange(len(fence.costs)) == 0) + 1 / len(fence.costs)
    fence = replace(fence, costs=costs, priors=15 * fence.priors)
    noise = np.vstack(list(scheme.noise(np.random.default_rng(1), 8000)))
    adapted, peeking = (charged(scheme, values, fence, noise, each) for each in (False, True))
    assert standard_errors(adapted, fence.cost) < 3.5
    assert standard_errors(peeking, fence.cost) > 8


@pytest.mark.parametrize("case", ["basket", "long-short", "uncertain correlation"])
def test_each_shock_has_the_variance_that_it_states(case):
    scheme, coefficients = fitted(CASES[case])
    values, rng, paths = scheme.value_functions(coefficients), np.random.default_rng(2), 20_000
    fence = scheme.maximiser.fence(values)
    state = scheme.stepper.starts(1) * np.exp(rng.normal(0, 0.5, 4))
    chosen = scheme.stepper.decide(1, values[2], state).choices.repeat(paths, axis=0)
    choices = scheme.process.perturbed(1, rng, chosen[None])[0]
    noise = np.vstack(list(scheme.noise(rng, paths)))[:, 1]
    shocks = fence.directions.shocks(1, state.repeat(paths, axis=0), choices, noise)
    assert len(fence.adjoint.bearings.learned) == 4
    for normals in (shocks.moves / np.sqrt(shocks.variances)).T:
        assert standard_errors(normals) < 4
        assert standard_errors(normals**2, 1) < 4


@pytest.mark.slow
def test_hindsight_parks_where_the_fit_is_wrong_unless_it_is_fenced():
    """Two of the bands are so wide that it can make either asset most of the basket."""
    market = {
        "vol_min": [0.22, 0.35, 0.12, 0.16, 0.13, 0.1, 0.14, 0.3],
        "vol_max": [0.45, 0.7, 0.9, 0.33, 0.4, 0.2, 0.6, 0.6],
        "correlation": 0.4,
    }
    solver = {"steps": 1536, "knots": 24, "degree": 2, "training_paths": 1024}
    scheme, coefficients = fitted(problem(market, {"maturity": 1.5}, **solver))
    values, noise = (
        scheme.value_functions(coefficients),
        next(scheme.noise(np.random.default_rng(3), 8)),
    )
    policy, fence = policy_visits(scheme, values, noise), scheme.maximiser.fence(values)

    def gap(fence):
        found = Hindsight(scheme.stepper, values, noise, fence).maxima(policy, audited=0)
        return np.mean(found.values - Sequences.of(scheme.stepper, policy).values)

    fenced, free = gap(fence), gap(replace(fence, costs=0 * fence.costs))
    assert 0 < fenced < free / 3
