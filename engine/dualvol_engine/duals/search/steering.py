"""Local search by the adjoint, which steers all the prices toward where hindsight gains most.

Moving one date's control moves every later state, and later controls that stay put are then
wrong for it. So every move keeps the policy's feedback: each date maximises its continuation value
plus a control reward, which is what the adjoint says the move adds later on. A round costs a few
evaluations of the path, for any number of controls.
"""

from dataclasses import dataclass, replace

import numpy as np

from dualvol_engine.duals.search.fence import Fence, Tally
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Controls
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit


@dataclass(frozen=True)
class Steering:
    """The policy, drawn along given costate residuals and away from the fence."""

    stepper: Stepper
    values: Values
    fence: Fence
    caution: float = 1.0  # multiplies the charges that it foresees

    def sketch(self) -> "Steering":
        """Itself, unless the martingale has a sketch."""
        stepper = self.stepper.sketch()
        if stepper is self.stepper:
            return self
        return replace(self, stepper=stepper, fence=self.fence.sketch())

    def decide(
        self, date: int, states: Floats, noise: Floats, residuals: Floats | None, tally: Tally
    ) -> Controls:
        """The charges are too steep for the adjoint of an earlier round, so they act at once."""
        adjoint = self.fence.adjoint
        reward = None
        if adjoint is not None and residuals is not None:
            slopes = self.charges_ahead(date, tally) * tally.moves / tally.variances
            outward = adjoint.combined(date, states, slopes)
            reward = adjoint.control_reward(date, residuals - outward, noise)
        return self.stepper.decide(date, self.values[date + 1], states, reward)

    def charges_ahead(self, date: int, tally: Tally) -> Floats:
        """(n, direction): those after a step, if a sequence stays as far out as it is."""
        return self.caution * self.fence.durations[date + 1 :].sum() * tally.rates

    def residuals(self, noise: Floats, visits: list[Visit]) -> Floats:
        assert self.fence.adjoint is not None
        return self.fence.adjoint.costate_residuals(self.stepper, self.values, noise, visits)

    def follow(self, noise: Floats, residuals: Floats) -> list[Visit]:
        """`residuals` is (path, step, asset)."""

        def decide(date: int, states: Floats, tally: Tally) -> Controls:
            return self.decide(date, states, noise[:, date], residuals[:, date], tally)

        return self.fence.walk(self.stepper, self.values, noise, decide)

    def steer(self, noise: Floats, residuals: Floats, rounds: int) -> tuple[Sequences, Floats]:
        """The best sequences found from the given residuals, and the residuals that gave them."""
        visits = self.follow(noise, residuals)
        best = Sequences.of(self.stepper, visits)
        kept = residuals
        for done in range(rounds):
            wanted = self.residuals(noise, visits)
            residuals = wanted if done == 0 else (residuals + wanted) / 2
            visits = self.follow(noise, residuals)
            found = Sequences.of(self.stepper, visits)
            kept = np.where((found.values > best.values)[:, None, None], residuals, kept)
            best = best.or_better(found)
        return best, kept
