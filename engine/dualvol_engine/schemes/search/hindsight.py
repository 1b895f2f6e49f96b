"""The dual's search on a batch of paths, and the audit that measures what it leaves behind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Maxima
from dualvol_engine.schemes.search.beam import Beam
from dualvol_engine.schemes.search.particles import Particles
from dualvol_engine.schemes.search.route import Routes, Visit, replay, residuals, routes_of
from dualvol_engine.schemes.search.steering import leans_along, steer
from dualvol_engine.schemes.stepper import Searchable, Step

FEW_PRICES = 40  # up to this many, a batch of paths costs little more for being larger
_BEAM = 12
_COARSE_STEPS = 16  # a grid of fewer is rough, and cheap enough for a wider beam
_ROUNDS = 6
_RESTARTS = 2
_RESTART_SIZE = 10.0  # of a restart's leans, in those of the best sequence
_OUTWARD = 0.55  # of the dates: a journey then stays where it has got to


@dataclass(frozen=True)
class Hindsight:
    scheme: Searchable
    fitted: list[Any]
    noise: Floats  # (path, step, noise)
    passive: bool  # no control moves the state

    def maxima(self, policy: list[Visit], audited: int) -> Maxima:
        scheme, fitted = self.scheme, self.fitted
        if self.passive:
            found, visits = self._recursion(policy)
        else:
            found = self.search(policy)
            visits = replay(scheme, fitted, self.noise, found.controls)
        gaps = residuals(scheme, fitted, visits, True) - residuals(scheme, fitted, policy, False)
        gains = np.zeros(0)
        if audited and not self.passive:
            first = found.pick(slice(audited))
            gains = replace(self, noise=self.noise[:audited]).audit(first).values - first.values
        return Maxima(found.values, gaps.sum(axis=1), gains)

    def search(self, policy: list[Visit]) -> Routes:
        """Never below the policy. The adjoint steers the prices, and the beam switches boldly."""
        if self.passive:
            return self._recursion(policy)[0]
        sketch = replace(self, scheme=self.scheme.sketch())
        inputs = sketch.scheme, self.fitted, self.noise
        best, leans = routes_of(self.scheme, policy), None
        if self.scheme.steerable:
            starts = [leans_along(*inputs, policy), *self._journeys[: self._usual_journeys]]
            steered, leans = sketch._steer_from(starts)
            best = best.or_better(self._valued(steered))
        return best.or_better(self._valued(Beam(*inputs, self._width, leans).search()))

    def audit(self, best: Routes) -> Routes:
        """Never below `best`. Its random moves are the same on every path, and see no noise.

        It steers on the scheme itself, and so finds what a sketch hides from the search.
        """
        inputs, rng = (self.scheme, self.fitted, self.noise), np.random.default_rng(0)
        width, leans = 4 * self._width, None
        if self.scheme.steerable:
            onward = leans_along(*inputs, replay(*inputs, best.controls))
            sizes = _RESTART_SIZE * np.sqrt(np.mean(onward**2, axis=2, keepdims=True))
            starts = [onward, *self._journeys[self._usual_journeys :]]
            for _ in range(1 if self._journeys else _RESTARTS):
                starts.append(sizes * rng.standard_normal(onward.shape[2]))
            steered, leans = self._steer_from(starts)
            best, width = best.or_better(steered), 2 * self._width
        particles = Particles(self.scheme.sketch(), *inputs[1:], width, leans, best, rng)
        return best.or_better(self._valued(particles.search()))

    def _valued(self, sketched: Routes) -> Routes:
        scheme = self.scheme
        if scheme.sketch() is scheme:
            return sketched
        return routes_of(scheme, replay(scheme, self.fitted, self.noise, sketched.controls))

    @property
    def _width(self) -> int:
        return int(_BEAM * np.clip(_COARSE_STEPS / self.noise.shape[1], 1, 4) ** 2)

    @property
    def _journeys(self) -> list[Floats]:
        """Leans toward far states, each (step, asset)."""
        outward = np.linspace(0, 1, self.noise.shape[1])[:, None] < _OUTWARD
        journeys = self.scheme.journeys
        return [] if journeys is None else [outward * each for each in journeys]

    @property
    def _usual_journeys(self) -> int:
        """How many of them every path tries. The audit has the rest."""
        return int(len(self.scheme.spot) <= FEW_PRICES)

    def _steer_from(self, starts: list[Floats]) -> tuple[Routes, Floats]:
        """Each path's best, in one batch. The first start is (path, step, asset)."""
        stacked = np.stack(np.broadcast_arrays(*starts), axis=1).reshape(-1, *starts[0].shape[1:])
        noise = np.repeat(self.noise, len(starts), axis=0)
        found, leans = steer(self.scheme, self.fitted, noise, stacked, _ROUNDS)
        rows = found.values.reshape(len(self.noise), -1).argmax(axis=1)
        rows += len(starts) * np.arange(len(rows))
        return found.pick(rows), leans[rows]

    def _recursion(self, policy: list[Visit]) -> tuple[Routes, list[Visit]]:
        """The exact pathwise maximum, when controls change only gains and discounts."""
        scheme, rows, chosen = self.scheme, np.arange(len(self.noise)), []
        best = scheme.payoff(policy[-1].step.states[:, 0])
        for visit in reversed(policy):
            date, states, noise = visit.date, visit.states, self.noise[:, visit.date]
            options, step = scheme.alternatives(date, states, noise, visit.controls), visit.step
            if options.shape[1] > 1:
                step = scheme.advance(date, self.fitted[date + 1], states, options, noise)
            worths = step.gains + step.discounts * best[:, None]
            best, at = worths.max(axis=1), (rows[:, None], worths.argmax(axis=1)[:, None])
            chosen.append(
                (options[at][:, 0], Step(visit.step.states, step.gains[at], step.discounts[at]))
            )
        visits, weights = [], np.ones(len(rows))
        for visit, (controls, step) in zip(policy, reversed(chosen), strict=True):
            visits.append(Visit(visit.date, visit.states, weights, controls, step))
            weights = weights * step.discounts[:, 0]
        return Routes(best, np.stack([visit.controls for visit in visits], axis=1)), visits
