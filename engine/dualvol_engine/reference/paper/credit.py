"""The paper's dual for CVA: a delta hedge φ, and an ODE on each path."""

import numpy as np

from dualvol_engine.bases.basis import Targets, ValueFunction
from dualvol_engine.duals.dual import Maxima
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.reference.paper.credit_ode import solve_pathwise
from dualvol_engine.schemes.scheme import COARSE_DUAL
from dualvol_engine.schemes.trade_scheme import TradeScheme
from dualvol_engine.steps.walk import Values, walk


class PaperCredit(TradeScheme):
    """For a certain volatility. The hedge's gain on a step is the fitted value's martingale
    increment: the paper's Stratonovich integral of its delta, less the Itô correction.

    `hedge` is "regressed" (the risky value's delta), "discount" (the riskless delta times
    exp(−c(T − t)), which for a forward is the paper's choice) or "zero".
    """

    notes = (COARSE_DUAL,)

    def __init__(self, tight: TradeScheme, hedge: str) -> None:
        super().__init__(
            tight.stepper, tight.basis, tight.maximiser, tight.design, tight.stepper_on
        )
        self.hedge = hedge

    def targets(self, date: int, next_value: ValueFunction) -> Targets:
        def riskless(states: Floats) -> Floats:
            return self.stepper.policy.choose(date, next_value, states, None)[1]

        if self.hedge == "discount":
            return Targets(value=riskless, continuation=riskless)
        return super().targets(date, next_value)

    def hedge_gains(self, values: Values, noise: Floats) -> tuple[Floats, Floats]:
        """Minus the hedge's gains, (step, path), before any decay; and the payoffs."""
        gains = np.zeros((self.steps, len(noise)))
        for visit in walk(self.stepper, values, noise):
            gains[visit.date] = visit.gains / visit.discounts * (self.hedge != "zero")
        return gains, self.stepper.payoff(visit.after)

    def dual(
        self,
        coefficients: Floats,
        ceilings: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        fitted = self.value_functions(coefficients)
        values = []
        decay = self.trade.loss_rate * (self.hedge == "discount")
        for noise in self.noise(rng, paths):
            values.append(np.empty(len(noise)))
            gains, payoffs = self.hedge_gains(fitted, noise)
            solve_pathwise(self.times, self.trade.loss_rate, decay, gains, payoffs, values[-1])
        return Maxima(np.concatenate(values), np.zeros(0), np.zeros(0))
