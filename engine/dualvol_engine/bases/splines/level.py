"""Splines in the underlying, for a contract with no running state."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.bases.basis import Settings, Targets
from dualvol_engine.bases.splines.basis import Coordinates, SplineBasis, SplineValue, Work
from dualvol_engine.bases.splines.knots import spread_over
from dualvol_engine.bases.splines.latest import Latest
from dualvol_engine.bases.splines.level_knots import LevelKnots
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.numerics.splines.basis import fit, normal_equations
from dualvol_engine.numerics.splines.pieces import Curve, Pieces, evaluate_all, stack
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.trades.needs import NO_RUNNING_STATE, ON_THE_UNDERLYING


@dataclass(frozen=True)
class LevelValue(SplineValue):
    date: int
    coordinates: Coordinates
    curve: Curve
    pieces: Pieces  # the same, as the kernels read it

    @property
    def curves(self) -> list[Curve]:
        """One for each running state."""
        return [self.curve]

    def __call__(self, states: Floats) -> Floats:
        samples = self.coordinates.of(self.date, states)
        values = np.empty(len(states))
        evaluate_all(self.pieces, samples.levels, samples.channels, values)
        return values

    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        return work(slice(None), self.pieces)


class LevelSplines(SplineBasis):
    """At maturity the value is the payoff itself, as its kinks describe it."""

    needs = ON_THE_UNDERLYING, NO_RUNNING_STATE

    def __init__(self, process: MarketProcess, settings: Settings) -> None:
        super().__init__(process, settings)
        self._rule = LevelKnots(self.amounts, self.motion, self.spans, everywhere=False)
        dates = range(self.steps)
        self.knots = settings.design.keep_rows("knots", lambda: map(self._rule.on, dates))
        self.coefficient_count = (max(map(len, self.knots)) - 4) * self.channels
        self._payoff = self._value(self.steps, self.amounts.payoffs()[0])
        self._latest = Latest[LevelValue]()

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        quantiles = stratified(rng, paths)
        levels = np.array([spread_over(knots, quantiles) for knots in self.knots])
        return self.coordinates.factors_at(rng, levels)

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        levels, channels, emphasis = self.coordinates.of(date, states)
        return normal_equations(self.knots[date], levels, channels, targets.value(states), emphasis)

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        found = fit(equations, self.knots[date], self.channels)
        if self._rule.stands_still(date):
            table = found.coefficients.reshape(-1, self.channels)
            ahead = self.value_function(date + 1, next_coefficients).pieces
            self._rule.limit_jumps(date, self.knots[date], table, ahead, slot=0)
        return found.padded(self.coefficient_count)

    def value_function(self, date: int, coefficients: Floats | None) -> LevelValue:
        if coefficients is None:
            return self._payoff
        knots = self.knots[date]
        own = coefficients[: (len(knots) - 4) * self.channels]
        return self._latest.get(
            date, [own], lambda: self._value(date, self.curve_on(date, knots, own))
        )

    def _value(self, date: int, curve: Curve) -> LevelValue:
        return LevelValue(date, self.coordinates, curve, stack([curve]))
