"""What the schemes that regress on splines in one underlying have in common."""

from abc import abstractmethod

import numpy as np

from dualvol_engine.design import Design
from dualvol_engine.events import ClaimScheme
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.legs import Leg
from dualvol_engine.model.schedule import schedule_on
from dualvol_engine.model.underlying import legs_pay
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.splines.basis import curve, fit, normal_equations
from dualvol_engine.splines.knots import Motion, place_knots, spread_over, with_corners
from dualvol_engine.splines.pieces import Curve, Pieces, evaluate_all, payoff_curve, stack


class SplineScheme(ClaimScheme):
    """Values at every date are in today's money; the last is the true payoff.

    `later` may have one slot for all the states of a batch, or one each.
    """

    def __init__(
        self,
        claim: Claim,
        times: Floats,
        design: Design,
        motion: Motion,
        spans: int,
        channels: int,
        discounts: Floats,
    ) -> None:
        self.claim, self.times, self.design = claim, times, design
        self.motion = motion.kept(design)
        self.channels, self.discounts = channels, discounts
        self.schedule = schedule_on(claim, times)
        self.terminal = payoff_curve(self.schedule.final, discounts[-1])
        self.knots: list[Floats] = []
        if not claim.has_memory:  # a memory brings its own
            self.knots = design.keep_rows(
                "knots", lambda: (self._knots(date, spans) for date in range(self.steps))
            )
        self.coefficient_count = (max(map(len, self.knots), default=4) - 4) * channels

    @abstractmethod
    def scatter(self, rng: np.random.Generator, levels: Floats) -> Floats:
        """Training states whose underlying is at the given levels, (step, path)."""

    @abstractmethod
    def coordinates(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        """The underlying, and the weight of each channel: (n,) and (n, channel)."""

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        quantiles = stratified(rng, paths)
        return self.scatter(rng, np.array([spread_over(knots, quantiles) for knots in self.knots]))

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        return normal_equations(self.knots[date], *self.coordinates(date, states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return fit(equations, self.channels).padded(self.coefficient_count)

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        if coefficients is None:
            return self.terminal
        knots = self.knots[date]
        return curve(knots, coefficients[: (len(knots) - 4) * self.channels])

    def fitted(self, date: int, coefficients: Floats | None) -> Pieces:
        return stack([self.curve(date, coefficients)])

    def value(self, date: int, fitted: Pieces, states: Floats) -> Floats:
        values = np.empty(len(states))
        evaluate_all(fitted, *self.coordinates(date, states), values)
        return values

    def cash(self, date: int, legs: tuple[Leg, ...], states: Floats) -> Floats:
        return np.asarray(self.discounts[date] * legs_pay(legs, self.observed(date, states)))

    def curves(self, coefficients: Floats, dates: range) -> list[Curve]:
        return [
            self.curve(date, coefficients[date] if date < self.steps else None) for date in dates
        ]

    def _knots(self, date: int, spans: int) -> Floats:
        claim, motion, time = self.claim, self.motion, self.times[date]
        live = {(leg.strike, claim.maturity_of(leg) - time) for leg in claim.legs}
        bends = [(strike, years) for strike, years in live if years > 1e-9 * claim.maturity]
        strikes, far = np.array(sorted(bends) or [(motion.start, claim.maturity - time)]).T
        waits = [each - time for each in claim.exercise if each > time + 1e-9 * claim.maturity]
        if claim.american:  # beside a corner of the payoff, the value bends within a few steps
            waits = [4 * (self.times[date + 1] - time)]
        near = np.minimum(far, min(waits, default=np.inf))
        centres, start = (
            strikes * np.exp(-motion.growth * far),
            motion.start * np.exp(motion.growth * time),
        )
        corners = [leg.strike for leg in self.schedule.legs_on(date)]
        knots = place_knots(motion, start, centres, near, far, claim.maturity, spans, corners)
        if motion.keeps_corners:
            corners += list(centres)
        return with_corners(knots, np.unique(corners), 4 if claim.jumps else 3)
