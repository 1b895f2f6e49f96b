"""Local search by the adjoint, which steers all the prices toward where hindsight gains most.

Moving one date's control moves every later state, and later controls that stay put are then
wrong for it. So every move keeps the policy's feedback: each date maximises its continuation value
plus a tilt, which is what the adjoint says the move adds later on. A round costs a few
evaluations of the path, for any number of controls.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.search.fence import Fence, Tally
from dualvol_engine.schemes.search.route import Routes, Visit, leans_along, routes_of
from dualvol_engine.schemes.stepper import Searchable


@dataclass(frozen=True)
class Steering:
    """The policy, tilted along given leans, and away from the fence."""

    scheme: Searchable
    fitted: list[Any]
    fence: Fence
    caution: float = 1.0  # multiplies the charges that it foresees

    def decide(
        self, date: int, states: Floats, noise: Floats, leans: Floats | None, tally: Tally
    ) -> Floats:
        """The charges are too steep for the adjoint of an earlier round, so they act at once."""
        scheme, tilts = self.scheme, None
        if leans is not None:
            slopes = self.charges_ahead(date, tally) * tally.moves / tally.variances
            outward = self.fence.leans_toward(scheme, date, states, slopes)
            tilts = scheme.tilts(date, leans - outward, noise)
        return scheme.decide(date, self.fitted[date + 1], states, tilts)

    def charges_ahead(self, date: int, tally: Tally) -> Floats:
        """(n, direction): those after a step, if a sequence stays as far out as it is."""
        return self.caution * self.fence.durations[date + 1 :].sum() * tally.rates

    def follow(self, noise: Floats, leans: Floats) -> list[Visit]:
        """`leans` is (path, step, asset)."""

        def decide(date: int, states: Floats, tally: Tally) -> Floats:
            return self.decide(date, states, noise[:, date], leans[:, date], tally)

        return self.fence.walk(self.scheme, self.fitted, noise, decide)

    def steer(self, noise: Floats, leans: Floats, rounds: int) -> tuple[Routes, Floats]:
        """The best sequences found from the given leans, and the leans that gave them."""
        visits = self.follow(noise, leans)
        best, kept = routes_of(self.scheme, visits), leans
        for done in range(rounds):
            wanted = leans_along(self.scheme, self.fitted, noise, visits)
            leans = wanted if done == 0 else (leans + wanted) / 2
            visits = self.follow(noise, leans)
            found = routes_of(self.scheme, visits)
            kept = np.where((found.values > best.values)[:, None, None], leans, kept)
            best = best.or_better(found)
        return best, kept
