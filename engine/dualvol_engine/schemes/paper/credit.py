"""The paper's dual for CVA: a delta hedge φ, and an ODE on each path."""

from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.schemes.dynamics import Dynamics
from dualvol_engine.schemes.paper.credit_ode import solve_pathwise
from dualvol_engine.schemes.scheme import COARSE_DUAL, Maxima
from dualvol_engine.schemes.trade_scheme import TradeScheme


class PaperCredit(TradeScheme):
    """For a certain volatility. The hedge's gain on a step is the fitted value's martingale
    increment: the paper's Stratonovich integral of its delta, less the Itô correction.

    `hedge` is "regressed" (the risky value's delta), "discount" (the riskless delta times
    exp(−c(T − t)), which for a forward is the paper's choice) or "zero".
    """

    def __init__(self, dynamics: Dynamics, hedge: str) -> None:
        super().__init__(dynamics)
        self.hedge, self.notes = hedge, (COARSE_DUAL,)

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        if self.hedge != "discount":
            return super().normal_equations(date, states, later)
        riskless = self.dynamics.choose(date, self.fitted(date + 1, later), states)[1]
        return self.dynamics.equations(date, states, riskless, later)

    def hedge_gains(self, fitted: list[Any], noise: Floats) -> tuple[Floats, Floats]:
        """Minus the hedge's gains, (step, path), before any decay; and the payoffs."""
        gains = np.zeros((self.steps, len(noise)))
        for visit in self.visits(fitted, noise):
            gains[visit.date] = (
                visit.step.gains[:, 0] / visit.step.discounts[:, 0] * (self.hedge != "zero")
            )
        return gains, self.payoff(visit.step.states[:, 0])

    def dual(
        self,
        coefficients: Floats,
        ceilings: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        fitted, values = self.all_fitted(coefficients), []
        decay = self.trade.loss_rate * (self.hedge == "discount")
        for noise in self.noise(rng, paths):
            values.append(np.empty(len(noise)))
            gains, payoffs = self.hedge_gains(fitted, noise)
            solve_pathwise(self.times, self.trade.loss_rate, decay, gains, payoffs, values[-1])
        return Maxima(np.concatenate(values), np.zeros(0), np.zeros(0))
