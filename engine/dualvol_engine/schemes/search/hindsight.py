"""The dual's search on a batch of paths, and the audit that measures what it leaves behind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Maxima
from dualvol_engine.schemes.search.beam import Beam
from dualvol_engine.schemes.search.fence import Fence
from dualvol_engine.schemes.search.particles import Particles
from dualvol_engine.schemes.search.route import Routes, Visit, leans_along, residuals, routes_of
from dualvol_engine.schemes.search.steering import Steering
from dualvol_engine.schemes.stepper import Searchable

FEW_PRICES = 40  # up to this many, a batch of paths costs little more for being larger
_BEAM = 12
_COARSE_STEPS = 16  # a grid of fewer is rough, and cheap enough for a wider beam
_ROUNDS = 6
_CONTRARY = -3.0  # times the policy's leans: a start that finds maxima on the other side
_AUDIT_CAUTION = 0.5  # the audit fears the fence less, and so searches further out along it
_RESTARTS = 2
_RESTART_SIZE = 10.0  # of a restart's leans, in those of the best sequence
_OUTWARD = 0.55  # of the dates: a journey then stays where it has got to


@dataclass(frozen=True)
class Hindsight:
    scheme: Searchable
    fitted: list[Any]
    noise: Floats  # (path, step, noise)
    fence: Fence

    def maxima(self, policy: list[Visit], audited: int) -> Maxima:
        """With the fence's cost, and never below the policy, which owes the fence nothing."""
        scheme, fitted, fence = self.scheme, self.fitted, self.fence
        found = self.search(policy)
        followed = routes_of(scheme, policy).values
        values = np.maximum(found.values + fence.cost, followed)
        searched = residuals(scheme, fitted, self.replay(found.controls), credited=True)
        searched += fence.cost * fence.durations[:, None]
        gaps = np.where(
            values > followed, searched, residuals(scheme, fitted, policy, credited=True)
        )
        gaps -= residuals(scheme, fitted, policy, credited=False)
        gains = np.zeros(0)
        if audited:
            again = replace(self, noise=self.noise[:audited]).audit(found.pick(slice(audited)))
            gains = np.maximum(again.values + fence.cost - values[:audited], 0)
        return Maxima(values, gaps.sum(axis=1), gains)

    def search(self, policy: list[Visit]) -> Routes:
        """The adjoint steers the prices, and the beam switches boldly."""
        steering = Steering(self.scheme.sketch(), self.fitted, self.fence)
        if not self.scheme.steerable:
            return self._valued(Beam(steering, self.noise, self._width).search())
        onward = leans_along(steering.scheme, self.fitted, self.noise, policy)
        starts = [onward, _CONTRARY * onward] if len(self.scheme.spot) <= FEW_PRICES else [onward]
        steered, leans = self._steer_from(steering, starts)
        switched = Beam(steering, self.noise, self._width, leans).search()
        return self._valued(steered).or_better(self._valued(switched))

    def audit(self, best: Routes) -> Routes:
        """Never below `best`. Its random moves are the same on every path, and see no noise.

        It steers on the scheme itself, and so finds what a sketch hides from the search.
        """
        steering = Steering(self.scheme, self.fitted, self.fence, caution=_AUDIT_CAUTION)
        rng, width, leans = np.random.default_rng(0), 4 * self._width, None
        if self.scheme.steerable:
            onward = leans_along(self.scheme, self.fitted, self.noise, self.replay(best.controls))
            sizes = _RESTART_SIZE * np.sqrt(np.mean(onward**2, axis=2, keepdims=True))
            starts = [onward, *self._journeys]
            for _ in range(1 if self._journeys else _RESTARTS):
                starts.append(sizes * rng.standard_normal(onward.shape[2]))
            steered, leans = self._steer_from(steering, starts)
            best, width = best.or_better(steered), 2 * self._width
        sketch = replace(steering, scheme=self.scheme.sketch())
        particles = Particles(sketch, self.noise, width, leans, best, rng)
        return best.or_better(self._valued(particles.search()))

    def replay(self, controls: Floats) -> list[Visit]:
        """Less the fence's charges. `controls` is (path, step, control)."""
        return self.fence.walk(
            self.scheme, self.fitted, self.noise, lambda date, *_: controls[:, date]
        )

    def _valued(self, sketched: Routes) -> Routes:
        if self.scheme.sketch() is self.scheme:
            return sketched
        return routes_of(self.scheme, self.replay(sketched.controls))

    @property
    def _width(self) -> int:
        return int(_BEAM * np.clip(_COARSE_STEPS / self.noise.shape[1], 1, 4) ** 2)

    @property
    def _journeys(self) -> list[Floats]:
        """Leans toward far states, each (step, asset)."""
        outward = np.linspace(0, 1, self.noise.shape[1])[:, None] < _OUTWARD
        journeys = self.scheme.journeys
        return [] if journeys is None else [outward * each for each in journeys]

    def _steer_from(self, steering: Steering, starts: list[Floats]) -> tuple[Routes, Floats]:
        """Each path's best, in one batch. The first start is (path, step, asset)."""
        stacked = np.stack(np.broadcast_arrays(*starts), axis=1).reshape(-1, *starts[0].shape[1:])
        noise = np.repeat(self.noise, len(starts), axis=0)
        found, leans = steering.steer(noise, stacked, _ROUNDS)
        rows = found.values.reshape(len(self.noise), -1).argmax(axis=1)
        rows += len(starts) * np.arange(len(rows))
        return found.pick(rows), leans[rows]
