"""Levels that are watched at every instant, for any process: by the method of images.

Let D be what the contract is worth untouched, less what it is worth touched. A step that touches
the level is as likely to end at x as at x's mirror image, but for known odds. So:

- Beyond the level, the untouched value is continued so that D's mean over each such pair is zero
  (`images.py`). It is then smooth, and its plain expectation over a step is the true continuation
  value. So no policy or martingale needs to know of the level.
- A step that touches it gets D(x) less that mean as one more martingale increment. That has mean
  zero for any D, and leaves of the touch only what the continuation misses.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dualvol_engine.contracts.watch import in_order
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.trades.bridge import Boundary, Crossing, Gaps, Passage

Value = Callable[[Floats], Floats]  # of states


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
        next_value: Value | None,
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
                    loss = Loss(process, next_value, running[rows], touched[rows], cash[rows])
                    gains[rows] += _increments(self.boundaries[watch], crossing, loss)
                running = touched
        return ends.reshape(after.shape), gains.reshape(after.shape[:2])


@dataclass(frozen=True)
class Loss:
    """D, for the running states of some rows."""

    process: MarketProcess
    value: Value
    untouched: Floats
    touched: Floats
    cash: Floats

    def __call__(self, rows: Ints, prices: Floats) -> Floats:
        factors = self.process.as_factors(prices)
        states = [np.hstack([factors, each[rows]]) for each in (self.untouched, self.touched)]
        before, after = self.value(np.vstack(states)).reshape(2, -1)
        return np.asarray(before - after - self.cash[rows])


def _increments(boundary: Boundary, crossing: Crossing, loss: Loss) -> Floats:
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
