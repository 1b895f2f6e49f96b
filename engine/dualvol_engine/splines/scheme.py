"""What the schemes that regress on splines in one underlying have in common."""

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.scheme import Scheme
from dualvol_engine.splines.basis import curve, fit
from dualvol_engine.splines.knots import Motion, place_knots
from dualvol_engine.splines.pieces import Curve, Pieces, payoff_curve, stack


class SplineScheme(Scheme):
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
        self.payoff = payoff_curve(claim.legs, payoff_scale)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return fit(equations)

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        return self.payoff if coefficients is None else curve(self.knots[date], coefficients)

    def pieces(self, coefficients: Floats, dates: range | None = None) -> Pieces:
        """The value function at the given dates, or at all of them."""
        rows = [*coefficients, None]
        return stack([self.curve(date, rows[date]) for date in dates or range(len(rows))])
