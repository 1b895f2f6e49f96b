"""Local search by the adjoint, which steers all the prices toward where hindsight gains most.

Moving one date's control moves every later state, and later controls that stay put are then
wrong for it. So every move keeps the policy's feedback: each date maximises its continuation value
plus a tilt, which is what the adjoint says the move adds later on. A round costs a few
evaluations of the path, for any number of controls.
"""

from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.search.route import Routes, Visit, routes_of, walk
from dualvol_engine.schemes.stepper import Searchable, Taken


def follow(scheme: Searchable, fitted: list[Any], noise: Floats, leans: Floats) -> list[Visit]:
    """The policy, tilted along the leans, (path, step, asset)."""

    def decide(date: int, states: Floats) -> Floats:
        tilts = scheme.tilts(date, leans[:, date], noise[:, date])
        return scheme.decide(date, fitted[date + 1], states, tilts)

    return list(walk(scheme, fitted, noise, decide))


def leans_along(
    scheme: Searchable, fitted: list[Any], noise: Floats, visits: list[Visit]
) -> Floats:
    costates, leans = scheme.payoff_gradient(visits[-1].step.states[:, 0]), []
    for visit in reversed(visits):
        taken = Taken(visit.states, visit.controls, noise[:, visit.date], visit.step.states[:, 0])
        costates, lean = scheme.pull_back(visit.date, fitted[visit.date + 1], taken, costates)
        leans.append(lean)
    return np.stack(leans[::-1], axis=1)


def steer(
    scheme: Searchable, fitted: list[Any], noise: Floats, leans: Floats, rounds: int
) -> tuple[Routes, Floats]:
    """The best sequences found from the given leans, and the leans that gave them."""
    visits = follow(scheme, fitted, noise, leans)
    best, kept = routes_of(scheme, visits), leans
    for done in range(rounds):
        wanted = leans_along(scheme, fitted, noise, visits)
        leans = wanted if done == 0 else (leans + wanted) / 2
        visits = follow(scheme, fitted, noise, leans)
        found = routes_of(scheme, visits)
        kept = np.where((found.values > best.values)[:, None, None], leans, kept)
        best = best.or_better(found)
    return best, kept
