"""The exact pathwise maximum, when the only controls are exercise and default."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dualvol_engine.bases.basis import Basis
from dualvol_engine.duals.dual import Dual, Maxima
from dualvol_engine.duals.sequences import bellman_residuals
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit, walk
from dualvol_engine.trades.needs import CERTAIN


class Recursion(Dual):
    needs = (CERTAIN,)
    search = "global"

    def __init__(self, stepper: Stepper, basis: Basis) -> None:
        self.stepper = stepper

    def maxima(
        self, values: Values, ceilings: Floats, batches: Iterable[Floats], audited: int
    ) -> Maxima:
        parts = []
        for noise in batches:
            policy = list(walk(self.stepper, values, noise))
            best, visits = self._backward(values, noise, policy)
            gaps = bellman_residuals(self.stepper, values, visits, with_slack=True)
            gaps -= bellman_residuals(self.stepper, values, policy, with_slack=False)
            parts.append(Maxima(best, gaps.sum(axis=1), gains=np.zeros(0)))
        return Maxima.joined(parts)

    def best_visits(self, values: Values, noise: Floats) -> list[Visit]:
        return self._backward(values, noise, list(walk(self.stepper, values, noise)))[1]

    def _backward(
        self, values: Values, noise: Floats, policy: list[Visit]
    ) -> tuple[Floats, list[Visit]]:
        """Each path's maximum, and the steps that reach it."""
        best = self.stepper.payoff(policy[-1].after)
        chosen = []
        for visit in reversed(policy):
            date = visit.date
            options = self.stepper.candidates(date, visit.states, noise[:, date], visit.controls)
            gains = visit.gains[:, None]
            discounts = visit.discounts[:, None]
            if options.shape[1] > 1:
                _, gains, discounts = self.stepper.advance(
                    date, values[date + 1], visit.states, options, noise[:, date]
                )
            totals = gains + discounts * best[:, None]
            at = visit.paths, totals.argmax(axis=1)
            best = totals[at]
            chosen.append(
                replace(visit, controls=options[at], gains=gains[at], discounts=discounts[at])
            )
        visits = [chosen.pop()]
        while chosen:
            visits.append(replace(chosen.pop(), weights=visits[-1].weights_after))
        return best, visits
