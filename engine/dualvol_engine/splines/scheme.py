"""What the schemes that regress on splines in one underlying have in common."""

from abc import abstractmethod
from dataclasses import replace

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
from dualvol_engine.splines.pieces import (
    Curve,
    Pieces,
    evaluate_all,
    payoff_curve,
    stack,
    without_slivers,
)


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

    def emphasis(self, date: int, states: Floats) -> Floats | None:
        """What multiplies each state's error in the regression, if they do not count alike."""
        return None

    def level_gradient(self, date: int, states: Floats) -> Floats:
        """Of the underlying in the log prices, if the scheme is steerable."""
        raise NotImplementedError

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        quantiles = stratified(rng, paths)
        return self.scatter(rng, np.array([spread_over(knots, quantiles) for knots in self.knots]))

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        return normal_equations(
            self.knots[date], *self.coordinates(date, states), targets, self.emphasis(date, states)
        )

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return self.fit_on(date, self.knots[date], equations, later).padded(self.coefficient_count)

    def fit_on(
        self, date: int, knots: Floats, equations: NormalEquations, later: Floats | None
    ) -> Fit:
        """Where a control can stand still beside a jump, the jump is at most half the next date's.

        From just on its low side, the least volatility crosses it half the time. No sample is close
        enough to show that, and hindsight would collect what the fit misses on every date.
        """
        found = fit(equations, self.channels)
        if not self.motion.keeps_corners or self.passive or date in self.schedule.flows:
            return found
        table, ahead = found.coefficients.reshape(-1, self.channels), self.fitted(date + 1, later)
        growth = np.exp(self.motion.growth * (self.times[date + 1] - self.times[date]))
        for at in 4 + np.flatnonzero(knots[4:-7] == knots[7:-4]):
            nearest = np.abs(ahead.breaks[0] - knots[at] * growth).argmin()
            most, (low, high) = (
                abs(ahead.jumps[0, 0, 0, nearest]) / 2,
                at - 1 + table[at - 1 : at + 1, 0].argsort(),
            )
            if table[high, 0] - table[low, 0] > most:
                table[low] = table[high] - most * np.eye(self.channels)[0]
        return found

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        if coefficients is None:
            return self.terminal
        knots = self.knots[date]
        return self.curve_on(date, knots, coefficients[: (len(knots) - 4) * self.channels])

    def curve_on(self, date: int, knots: Floats, coefficients: Floats) -> Curve:
        """Made safe to integrate over the step that ends on the date."""
        length = self.times[date] - self.times[max(date - 1, 0)]
        deviation = self.motion.vol_high * np.sqrt(length)
        return without_slivers(curve(knots, coefficients), deviation, self.motion.lognormal)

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
        length = self.times[date + 1] - time
        live = {(leg.strike, claim.maturity_of(leg) - time) for leg in claim.legs}
        bends = [(strike, years) for strike, years in live if years > length / 2]
        strikes, far = np.array(sorted(bends) or [(motion.start, claim.maturity - time)]).T
        waits = [each - time for each in claim.exercise if each > time + length / 2]
        if claim.american:  # beside a corner of the payoff, the value bends within a few steps
            waits = [4 * length]
        near = np.minimum(far, min(waits, default=np.inf))
        centres, start = (
            strikes * np.exp(-motion.growth * far),
            motion.start * np.exp(motion.growth * time),
        )
        corners = [leg.strike for leg in self.schedule.legs_on(date)]
        # With next to no volatility, the drift spreads out the corners of later exercise dates.
        drift = abs(motion.growth) * (1 if motion.lognormal else abs(start)) * bool(waits)
        spread = replace(motion, vol_high=max(motion.vol_high, drift * np.sqrt(claim.maturity) / 2))
        knots = place_knots(spread, start, centres, near, far, claim.maturity, spans, corners)
        if motion.keeps_corners:
            corners += list(centres)
        return with_corners(knots, np.unique(corners), 4 if claim.jumps else 3)
