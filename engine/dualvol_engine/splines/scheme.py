"""What the schemes that regress on splines in one underlying have in common."""

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.underlying import legs_pay
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.splines.basis import curve, fit
from dualvol_engine.splines.knots import Motion, place_knots
from dualvol_engine.splines.pieces import Curve, Pieces, payoff_curve, stack
from dualvol_engine.stepped import SteppedScheme


class SplineScheme(SteppedScheme):
    """Values at every date are in today's money; the last is the true payoff."""

    def __init__(
        self,
        claim: Claim,
        times: Floats,
        motion: Motion,
        spans: int,
        channels: int,
        payoff_scale: float,
    ) -> None:
        self.times = times
        self.knots = np.array([place_knots(motion, claim, time, spans) for time in times[:-1]])
        self.coefficient_count = (self.knots.shape[1] - 4) * channels
        self.claim, self.payoff_scale = claim, payoff_scale
        self.terminal = payoff_curve(claim.legs, payoff_scale)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return fit(equations)

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        return self.terminal if coefficients is None else curve(self.knots[date], coefficients)

    def fitted(self, date: int, coefficients: Floats | None) -> Pieces:
        return stack([self.curve(date, coefficients)])

    def payoff(self, states: Floats) -> Floats:
        return self.payoff_scale * legs_pay(self.claim.legs, self.observed(self.steps, states))

    def pieces(self, coefficients: Floats, dates: range | None = None) -> Pieces:
        """The value function at the given dates, or at all of them."""
        rows = [*coefficients, None]
        return stack([self.curve(date, rows[date]) for date in dates or range(len(rows))])
