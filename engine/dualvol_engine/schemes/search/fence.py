"""Charges hindsight for going where no adapted control can. docs/guarantees.md has the proof.

A control that sees the noise can push the state about √steps standard deviations, to where no fit
is right. For a sum N of normal shocks whose variances add up to V, and any v > 0,

    Z = √(v / (v + V))·exp(N² / (2(v + V)))

has mean 1 under every adapted control. So for each of some directions of the noise, the dual may
take off ε times Z's average over the dates, if it adds ε back. At z standard deviations that
charge is about ε·exp(z²/2), however fine the grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.search.route import Visit, walk
from dualvol_engine.schemes.stepper import Searchable, Shocks

_LARGEST_EXPONENT = 200.0  # so that nothing overflows; a smaller charge is still valid


class Tally(NamedTuple):
    """The noise that some sequences have met so far. All are (n, direction)."""

    moves: Floats  # N
    variances: Floats  # v + V
    rates: Floats  # εZ

    def pick(self, rows: Any) -> "Tally":
        return Tally(*(each[rows] for each in self))


@dataclass(frozen=True)
class Fence:
    """Its directions are the scheme's own, and then the `learned` ones."""

    costs: Floats  # (direction,): ε
    priors: Floats  # (direction,): v
    learned: Floats  # (direction, asset), in the log prices
    durations: Floats  # (step,): shares of the life

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    def start(self, count: int) -> Tally:
        variances = np.tile(self.priors, (count, 1))
        return self._tally(np.zeros_like(variances), variances)

    def after(self, tally: Tally, shocks: Shocks) -> Tally:
        return self._tally(tally.moves + shocks.moves, tally.variances + shocks.variances)

    def _tally(self, moves: Floats, variances: Floats) -> Tally:
        exponents = np.minimum(moves**2 / (2 * variances), _LARGEST_EXPONENT)
        rates = self.costs * np.sqrt(self.priors / variances) * np.exp(exponents)
        return Tally(moves, variances, rates)

    def shocks(
        self, scheme: Searchable, date: int, states: Floats, controls: Floats, noise: Floats
    ) -> Shocks:
        own = scheme.shocks(date, states, controls, noise)
        if not len(self.learned):
            return own
        return own.beside(scheme.shocks_along(date, self.learned, controls, noise))

    def leans_toward(
        self, scheme: Searchable, date: int, states: Floats, weights: Floats
    ) -> Floats:
        """(n, asset): the sum of the directions with those weights, (n, direction)."""
        own = len(self.costs) - len(self.learned)
        return scheme.leans_toward(date, states, weights[:, :own]) + weights[:, own:] @ self.learned

    def charges(self, date: int, tally: Tally, weights: Floats) -> Floats:
        """(n,): off a step's gain. That is then multiplied by the `weights`, which must not raise
        the charge, and a negative discount rate takes them above 1."""
        return np.asarray(self.durations[date] * tally.rates.sum(axis=1) / np.maximum(weights, 1))

    def walk(
        self,
        scheme: Searchable,
        fitted: list[Any],
        noise: Floats,
        decide: Callable[[int, Floats, Tally], Floats],
    ) -> list[Visit]:
        """Under the controls that `decide(date, states, tally)` gives, less the charges."""
        tally, visits = self.start(len(noise)), []

        def controls(date: int, states: Floats) -> Floats:
            return decide(date, states, tally)  # as the steps so far have left it

        for visit in walk(scheme, fitted, noise, controls):
            date = visit.date
            gains = visit.step.gains - self.charges(date, tally, visit.weights)[:, None]
            visits.append(replace(visit, step=replace(visit.step, gains=gains)))
            shocks = self.shocks(scheme, date, visit.states, visit.controls, noise[:, date])
            tally = self.after(tally, shocks)
        return visits
