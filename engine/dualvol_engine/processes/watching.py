"""Levels that are watched at every instant, for any process: by the method of images.

Let D be what the contract is worth untouched, less what it is worth touched. A step that touches
the level is as likely to end at x as at x's mirror image, but for known odds. So:

- Beyond the level, the untouched value is continued so that D's mean over each such pair is zero.
  It is then smooth, and its plain expectation over a step is the true continuation value. So no
  basis, policy or martingale needs to know of the level.
- A step that touches it gets D(x) less that mean as one more martingale increment. That has mean
  zero for any D, and leaves of the touch only what the continuation misses.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.contracts.watch import in_order
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.trades.bridge import Boundary, Crossing, Gaps, Passage

_REFLECTIONS = 4  # of a state that is beyond several faces. If it still is, D is taken for zero.
_FURTHEST = 3.0  # in a log price: an image further off is of a state that no step reaches
_LARGEST_ODDS = 1.0  # in their logarithm, for the continuation: larger ones are as rarely met


class Watching:
    def __init__(self, process: MarketProcess) -> None:
        self.process = process
        self.schedule = process.schedule
        self.factors = len(process.factor_names)
        market = process.trade.market
        watches = self.schedule.contract.watches
        self.boundaries = [Boundary(process.watched, each, market.lognormal) for each in watches]
        self.order = in_order(watches)
        self.sides = [[at for at in self.order if watches[at].above == up] for up in (False, True)]

    def bridged(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        choices: Choices,
        noise: Floats,
        after: Floats,
    ) -> tuple[Floats, Floats]:
        """The next states, (n, option, state), with what was touched on the way to them; and the
        cash for that, less its martingale increment. With no next value, there is only the cash."""
        process = self.process
        options = choices.shape[1]
        ends = after.reshape(-1, after.shape[2]).copy()
        untouched = ends[:, self.factors :].copy()
        passage = Passage(
            before=process.as_prices(states[:, : self.factors]).repeat(options, axis=0),
            after=process.as_prices(ends[:, : self.factors]),
            diffusion=process.diffusion(date, choices.reshape(len(ends), -1)),
            noise=noise[:, 0].repeat(options),
        )
        gains = np.zeros(len(ends))
        for side in self.sides:
            running = untouched
            for watch in side:
                touched, cash = self.schedule.touch(date, watch, running)
                rows = np.flatnonzero(np.any(touched != running, axis=1))
                crossing = self.boundaries[watch].crossing(passage.pick(rows))
                rows = rows[crossing.rows]
                hit = rows[crossing.touched]
                own = self.schedule.touch(date, watch, ends[hit, self.factors :])
                ends[hit, self.factors :] = own[0]
                gains[hit] += own[1]
                if next_value is not None and crossing.faces.any():
                    loss = _Loss(process, next_value, running[rows], touched[rows], cash[rows])
                    gains[rows] += _increments(self.boundaries[watch], crossing, loss)
                running = touched
        return ends.reshape(after.shape), gains.reshape(after.shape[:2])

    def continued(self, step: int, value: ValueFunction) -> ValueFunction:
        """The value, with its untouched states continued beyond their levels for a step."""
        return _Continued(self, step, value)


def continued(process: MarketProcess, date: int, value: ValueFunction) -> ValueFunction:
    """A date's value, as the step into that date must see it."""
    if not process.trade.contract.watches:
        return value
    return Watching(process).continued(max(date - 1, 0), value)


@dataclass(frozen=True)
class _Loss:
    """D, for the running states of some rows."""

    process: MarketProcess
    value: ValueFunction
    untouched: Floats
    touched: Floats
    cash: Floats

    def __call__(self, rows: Ints, prices: Floats) -> Floats:
        factors = self.process.as_factors(prices)
        states = [np.hstack([factors, each[rows]]) for each in (self.untouched, self.touched)]
        before, after = self.value(np.vstack(states)).reshape(2, -1)
        return np.asarray(before - after - self.cash[rows])


def _increments(boundary: Boundary, crossing: Crossing, loss: _Loss) -> Floats:
    """(row,): summed over the faces that were touched.

    A touch of two would count twice. So each has a share, which is the same at a state and at its
    image, and so keeps the mean at zero.
    """
    rows, faces = np.nonzero(crossing.faces & (crossing.gaps.starts > 0))
    passage = crossing.passage.pick(rows)
    gaps = Gaps._make(each[rows] for each in crossing.gaps)
    own = np.arange(len(rows)), faces
    pushes = -2 * gaps.ends[own] / gaps.variances[own]
    gradients = boundary.gradients(passage.before, faces)
    images = boundary.mirrored(passage.after, passage.diffusion, gradients, pushes)
    here, there = loss(np.tile(rows, 2), np.vstack([passage.after, images])).reshape(2, -1)
    increments = expit(pushes * gaps.drifts[own]) * (here - there)
    if gaps.starts.shape[1] > 1:
        others = (gaps.chances() + gaps._replace(ends=boundary.gaps(images)).chances()) / 2
        others[own] = 1
        if boundary.takes_all:
            increments *= others.prod(axis=1) / np.sum(gaps.starts > 0, axis=1)
        else:
            increments /= others.sum(axis=1)
    return np.bincount(rows, increments, minlength=len(crossing.rows)).astype(float)


@dataclass(frozen=True)
class _Continued:
    watching: Watching
    step: int
    value: ValueFunction  # it is asked only for states that a path can have

    def __call__(self, states: Floats) -> Floats:
        watching = self.watching
        process = watching.process
        prices = process.as_prices(states[:, : watching.factors])
        states = states.astype(float)
        added = np.zeros(len(states))
        for watch in watching.order:
            boundary = watching.boundaries[watch]
            rows = np.flatnonzero(boundary.is_beyond(prices))
            untouched = states[rows, watching.factors :]
            touched, cash = watching.schedule.touch(self.step, watch, untouched)
            if not len(changed := np.flatnonzero(np.any(touched != untouched, axis=1))):
                continue
            images, weights = self._images(boundary, prices[rows[changed]])
            losses = _Loss(process, self.value, untouched, touched, cash)(changed, images)
            added[rows[changed]] += cash[changed] + weights * losses
            states[rows, watching.factors :] = touched
        return self.value(states) + added

    def _images(self, boundary: Boundary, prices: Floats) -> tuple[Floats, Floats]:
        """Each state's image, and D's ratio to D there, in the middle of the band."""
        images = prices.copy()
        weights = np.ones(len(prices))
        rows = np.arange(len(prices))
        for _ in range(_REFLECTIONS if boundary.underlying.is_rainbow else 1):
            own = images[rows]
            diffusion = self.watching.process.middle_diffusion(self.step, len(rows))
            gaps = boundary.gaps(own)
            faces = boundary.nearest(gaps)
            at = np.arange(len(rows)), faces
            drifts, variances = boundary.moves(own, diffusion)
            pushes = -2 * gaps[at] / variances[at]
            gradients = boundary.gradients(own, faces)
            if boundary.lognormal:
                furthest = np.abs(diffusion.covariances(gradients)).max(axis=1)
                pushes = np.minimum(pushes, _FURTHEST / np.maximum(furthest, 1e-300))
            images[rows] = boundary.mirrored(own, diffusion, gradients, pushes)
            weights[rows] *= -np.exp(np.minimum(pushes * drifts[at], _LARGEST_ODDS))
            if not len(rows := rows[boundary.is_beyond(images[rows])]):
                break
        weights[rows] = 0
        return images, weights
