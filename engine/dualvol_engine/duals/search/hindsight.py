"""The dual's search on a batch of paths, and the audit that measures what it leaves behind."""

from dataclasses import dataclass, replace

import numpy as np

from dualvol_engine.duals.dual import Maxima
from dualvol_engine.duals.search.beam import Beam
from dualvol_engine.duals.search.fence import Fence
from dualvol_engine.duals.search.particles import Particles
from dualvol_engine.duals.search.steering import Steering
from dualvol_engine.duals.sequences import Sequences, bellman_residuals
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Controls
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit

FEW_PRICES = 40  # up to this many, a batch of paths costs little more for being larger
_BEAM = 12
_COARSE_STEPS = 16  # a grid of fewer is rough, and cheap enough for a wider beam
_ROUNDS = 6
_CONTRARY = -3.0  # times the policy's costate residuals: a start for maxima on the other side
_AUDIT_CAUTION = 0.5  # the audit fears the fence less, and so searches further out along it
_RESTART_SIZE = 10.0  # of a random restart's residuals, in those of the best sequence
_OUTWARD = 0.55  # of the dates: a start toward a far state then stays where it has got to


@dataclass(frozen=True)
class Hindsight:
    stepper: Stepper
    values: Values
    noise: Floats  # (path, step, noise)
    fence: Fence

    def maxima(self, policy: list[Visit], audited: int) -> Maxima:
        """With the fence's cost, and never below the policy, which owes the fence nothing."""

        def residuals(visits: list[Visit], with_slack: bool = True) -> Floats:
            return bellman_residuals(self.stepper, self.values, visits, with_slack=with_slack)

        cost = self.fence.cost
        found = self.search(policy)
        followed = Sequences.of(self.stepper, policy).values
        values = np.maximum(found.values + cost, followed)
        searched = residuals(self.replay(found.controls)) + cost * self.fence.durations[:, None]
        gaps = np.where(values > followed, searched, residuals(policy))
        gaps -= residuals(policy, with_slack=False)
        gains = np.zeros(0)
        if audited:
            again = replace(self, noise=self.noise[:audited]).audit(found.pick(slice(audited)))
            gains = np.maximum(again.values + cost - values[:audited], 0)
        return Maxima(values, gaps.sum(axis=1), gains)

    def search(self, policy: list[Visit]) -> Sequences:
        """The adjoint steers the prices, and the beam switches boldly."""
        steering = Steering(self.stepper, self.values, self.fence).sketch()
        if self.fence.adjoint is None:
            return self._valued(Beam(steering, self.noise, self._width).search())
        starts = [steering.residuals(self.noise, policy)]
        if len(self.stepper.process.spot) <= FEW_PRICES:
            starts.append(_CONTRARY * starts[0])
        steered, residuals = self._steer_from(steering, starts)
        switched = Beam(steering, self.noise, self._width, residuals).search()
        return self._valued(steered).or_better(self._valued(switched))

    def audit(self, best: Sequences) -> Sequences:
        """Never below `best`. Its random moves are the same on every path, and see no noise.

        It steers with the martingale itself, and so finds what a sketch hides from the search.
        """
        steering = Steering(self.stepper, self.values, self.fence, caution=_AUDIT_CAUTION)
        rng = np.random.default_rng(0)
        width = 4 * self._width
        residuals = None
        if self.fence.adjoint is not None:
            onward = steering.residuals(self.noise, self.replay(best.controls))
            outward = np.linspace(0, 1, self.noise.shape[1])[:, None] < _OUTWARD
            far = [outward * each for each in self.fence.adjoint.far_residuals]
            sizes = _RESTART_SIZE * np.sqrt(np.mean(onward**2, axis=2, keepdims=True))
            random = sizes * rng.standard_normal(onward.shape[2])
            steered, residuals = self._steer_from(steering, [onward, *far, random])
            best = best.or_better(steered)
            width = 2 * self._width
        particles = Particles(steering.sketch(), self.noise, width, residuals, known=best, rng=rng)
        return best.or_better(self._valued(particles.search()))

    def replay(self, controls: Controls) -> list[Visit]:
        """Less the fence's charges. `controls` is (path, step)."""
        return self.fence.walk(
            self.stepper, self.values, self.noise, lambda date, *_: controls[:, date]
        )

    def _valued(self, sketched: Sequences) -> Sequences:
        if self.stepper.sketch() is self.stepper:
            return sketched
        return Sequences.of(self.stepper, self.replay(sketched.controls))

    @property
    def _width(self) -> int:
        return int(_BEAM * np.clip(_COARSE_STEPS / self.noise.shape[1], 1, 4) ** 2)

    def _steer_from(self, steering: Steering, starts: list[Floats]) -> tuple[Sequences, Floats]:
        """Each path's best, in one batch. The first start is (path, step, asset)."""
        stacked = np.stack(np.broadcast_arrays(*starts), axis=1).reshape(-1, *starts[0].shape[1:])
        noise = np.repeat(self.noise, len(starts), axis=0)
        found, residuals = steering.steer(noise, stacked, _ROUNDS)
        rows = found.values.reshape(len(self.noise), -1).argmax(axis=1)
        rows += len(starts) * np.arange(len(rows))
        return found.pick(rows), residuals[rows]
