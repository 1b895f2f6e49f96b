"""Charges hindsight for going where no adapted control can. docs/guarantees.md has the proof.

A control that sees the noise can push the state about √steps standard deviations, to where no fit
is right. For a sum N of normal shocks whose variances add up to Q, and any v > 0,

    Z = √(v / (v + Q))·exp(N² / (2(v + Q)))

has mean 1 under every adapted control. So for each of some directions of the noise, the dual may
take off ε times Z's average over the dates, if it adds ε back. At z standard deviations that
charge is about ε·exp(z²/2), however fine the grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dualvol_engine.duals.search.directions import Adjoint, Directions
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Controls
from dualvol_engine.processes.process import Shocks
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit, walk

_LARGEST_EXPONENT = 200.0  # so that nothing overflows; a smaller charge is still valid


class Tally(NamedTuple):
    """The noise that some sequences have met so far. All are (n, direction)."""

    moves: Floats  # N
    variances: Floats  # v + Q
    rates: Floats  # εZ

    def pick(self, rows: Any) -> "Tally":
        return Tally(*(each[rows] for each in self))


@dataclass(frozen=True)
class Fence:
    directions: Directions
    costs: Floats  # (direction,): ε
    priors: Floats  # (direction,): v
    durations: Floats  # (step,): shares of the life

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    @property
    def adjoint(self) -> Adjoint | None:
        return self.directions if isinstance(self.directions, Adjoint) else None

    def sketch(self) -> "Fence":
        return self if self.adjoint is None else replace(self, directions=self.adjoint.sketch())

    def start(self, count: int) -> Tally:
        variances = np.tile(self.priors, (count, 1))
        return self._tally(np.zeros_like(variances), variances)

    def after(self, tally: Tally, shocks: Shocks) -> Tally:
        return self._tally(tally.moves + shocks.moves, tally.variances + shocks.variances)

    def _tally(self, moves: Floats, variances: Floats) -> Tally:
        exponents = np.minimum(moves**2 / (2 * variances), _LARGEST_EXPONENT)
        rates = self.costs * np.sqrt(self.priors / variances) * np.exp(exponents)
        return Tally(moves, variances, rates)

    def charges(self, date: int, tally: Tally, weights: Floats) -> Floats:
        """(n,): off a step's gain. That is then multiplied by the `weights`, which must not raise
        the charge, and a negative discount rate takes them above 1."""
        return np.asarray(self.durations[date] * tally.rates.sum(axis=1) / np.maximum(weights, 1))

    def walk(
        self,
        stepper: Stepper,
        values: Values,
        noise: Floats,
        decide: Callable[[int, Floats, Tally], Controls],
    ) -> list[Visit]:
        """Under the controls that `decide(date, states, tally)` gives, less the charges."""
        tally = self.start(len(noise))
        visits = []

        def controls(date: int, states: Floats) -> Controls:
            return decide(date, states, tally)  # as the steps so far have left it

        for visit in walk(stepper, values, noise, controls):
            date = visit.date
            charges = self.charges(date, tally, visit.weights)
            visits.append(replace(visit, gains=visit.gains - charges))
            choices = visit.controls.choices
            shocks = self.directions.shocks(date, visit.states, choices, noise[:, date])
            tally = self.after(tally, shocks)
        return visits
