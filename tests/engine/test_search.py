"""The dual's local search and its audit, under uncertain volatility."""

import itertools

import numpy as np
import pytest

from dualvol_engine.duals.search import hindsight
from dualvol_engine.duals.search.beam import Beam
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.duals.search.steering import Steering
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.processes.controls import Controls
from helpers import fitted, hindsight_of, leg, planned, policy_visits, problem, regress

PAIR = {"spot": [90, 110], "vol_min": [0.1, 0.25], "vol_max": [0.3, 0.4], "correlation": 0.4}
FOUR = {"vol_min": [0.1, 0.25, 0.05, 0.3], "vol_max": [0.3, 0.4, 0.35, 0.6], "correlation": 0.3}
BARRIER = {"fixings": 2, "barriers": [{"kind": "up_and_out", "level": 115}]}
CASES = {
    "long": (PAIR, {}),
    "long-short": (PAIR, {"weights": [1.2, -1], "legs": [leg("call", -8), leg("call", 8, -1)]}),
    "bermudan": (PAIR | {"rate": 0.05}, {"exercise": [0.5]}),
    "average": ({"vol_max": 0.4}, {"observe": "average", "fixings": 2}),
    "barrier": ({"vol_max": 0.4}, BARRIER),
    "worst-of": (PAIR, {"underlying": "min"}),
}


def brute_force(scheme, values, noise, fence):
    """The best of all sequences of the controls that the beam tries in every state."""
    start, best = scheme.stepper.starts(1), []
    options = []
    for date in range(scheme.steps):
        chosen = scheme.stepper.choose(date, values[date + 1], start)[0]
        options.append(scheme.stepper.candidates(date, start, noise[:1, date], chosen)[0, 1:])
    picks = np.array(list(itertools.product(*(range(each.shape[0]) for each in options))))
    by_date = [each[own] for each, own in zip(options, picks.T, strict=True)]
    sequences = Controls.joined(np.stack, by_date, axis=1)
    for path in noise:
        same = np.broadcast_to(path, (len(picks), *path.shape))
        visits = hindsight.Hindsight(scheme.stepper, values, same, fence).replay(sequences)
        best.append(Sequences.of(scheme.stepper, visits).values.max())
    return np.array(best)


@pytest.mark.parametrize("case", CASES)
def test_the_search_is_never_below_brute_force_and_a_narrow_beam_is(case):
    grids = planned(problem(*CASES[case], steps=4, knots=6)).grids
    scheme = next(grid.scheme for grid in grids if grid.scheme.steps == 4)
    if scheme.search == "global":
        scheme.maximiser = LocalSearch(scheme.stepper, scheme.basis)
    coefficients = regress(scheme, 2048)
    values, noise = (
        scheme.value_functions(coefficients),
        next(scheme.noise(np.random.default_rng(5), 12)),
    )
    fence = scheme.maximiser.fence(values)
    brute = brute_force(scheme, values, noise, fence)
    found = scheme.dual(coefficients, None, np.random.default_rng(5), 12).values
    assert np.all(found >= brute + fence.cost - 1e-9)
    assert np.any(
        Beam(Steering(scheme.stepper, values, fence), noise, 2).search().values < brute - 1e-6
    )


@pytest.mark.parametrize(
    "contract", [{}, {"observe": "average", "fixings": 2}, {"exercise": [0.5]}]
)
def test_the_search_reports_real_sequences_and_where_they_gain_on_the_policy(contract):
    scheme, coefficients = fitted(problem(FOUR, contract, steps=8, training_paths=4096))
    values, noise = (
        scheme.value_functions(coefficients),
        next(scheme.noise(np.random.default_rng(6), 8)),
    )
    policy = scheme.policy(coefficients, np.random.default_rng(6), 8)
    found = scheme.dual(coefficients, None, np.random.default_rng(6), 8, audited=3)
    assert np.all(found.values >= policy)
    assert found.gaps.sum() == pytest.approx(np.sum(found.values - policy))
    search = hindsight_of(scheme, values, noise)
    best = search.search(policy_visits(scheme, values, noise))
    for each in (best, search.audit(best)):
        again = Sequences.of(scheme.stepper, search.replay(each.controls))
        np.testing.assert_allclose(again.values, each.values, atol=1e-9)
    assert len(found.gains) == 3
    assert np.all(found.gains >= 0)


def test_the_audit_recovers_most_of_what_a_broken_search_leaves(monkeypatch):
    scheme, coefficients = fitted(problem(FOUR, training_paths=4096))
    sound = scheme.dual(coefficients, None, np.random.default_rng(7), 8).values

    def follow_the_policy(self, policy):
        return Sequences.of(
            scheme.stepper, self.replay(Sequences.of(scheme.stepper, policy).controls)
        )

    monkeypatch.setattr(hindsight.Hindsight, "search", follow_the_policy)
    broken = scheme.dual(coefficients, None, np.random.default_rng(7), 8, audited=8)
    assert np.sum(broken.gains) > 0.9 * np.sum(sound - broken.values) > 0
