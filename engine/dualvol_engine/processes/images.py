"""Continues an untouched contract's value beyond a watched level. See `watching.py`.

It only shapes the fit, and so cannot invalidate a bound.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.processes.watching import Loss, Value, Watching
from dualvol_engine.trades.bridge import Boundary

_REFLECTIONS = 4  # of a state that is beyond several faces. If it still is, D is taken for zero.
_FURTHEST = 3.0  # in a log price: an image further off is of a state that no step reaches
_LARGEST_ODDS = 1.0  # in their logarithm: steps with larger ones rarely end beyond the level
_DEEP = 4.0  # of a step's deviations: fewer than one step in 30,000 ends further beyond


def continued(process: MarketProcess, date: int, value: Value) -> Value:
    """A date's value, as the step into that date must see it."""
    if not process.trade.contract.watches:
        return value
    return Continued(Watching(process), max(date - 1, 0), value)


def inside(process: MarketProcess, step: int, states: Floats) -> Floats:
    """The states, with each that no path can have replaced by its image."""
    if not process.trade.contract.watches:
        return states
    watching = Watching(process)
    states = states.astype(float)
    factors, running = np.hsplit(states, [watching.factors])
    for watch, boundary in enumerate(watching.boundaries):
        prices = process.as_prices(factors)
        untouched = np.any(watching.schedule.touch(step, watch, running)[0] != running, axis=1)
        if len(rows := np.flatnonzero(untouched & boundary.is_beyond(prices))):
            factors[rows] = process.as_factors(_images(process, step, boundary, prices[rows])[0])
    return states


@dataclass(frozen=True)
class Continued:
    watching: Watching
    step: int
    value: Value  # it is asked only for states that a path can have
    rough: Value | None = None  # a cheaper one, which will do for states that are deep beyond
    # The step's law from some states. If it is given, the odds are those from one deviation inside
    # the level, where steps that touch it start. Otherwise they are for the middle of the band.
    chosen: Callable[[Floats], Diffusion] | None = None

    def __call__(self, states: Floats) -> Floats:
        watching = self.watching
        prices = watching.process.as_prices(states[:, : watching.factors])
        states = states.astype(float)
        added = np.zeros(len(states))
        for watch in watching.order:
            boundary = watching.boundaries[watch]
            rows = np.flatnonzero(boundary.is_beyond(prices))
            untouched = states[rows, watching.factors :]
            touched, cash = watching.schedule.touch(self.step, watch, untouched)
            if (changed := np.any(touched != untouched, axis=1)).any():
                own = (each[changed] for each in (prices[rows], untouched, touched, cash))
                added[rows[changed]] += cash[changed] + self._losses(boundary, *own)
                states[rows, watching.factors :] = touched
        if self.rough is None:
            return self.value(states) + added
        # A grid now has each of those states twice. One sum of their entries tells them apart.
        keys = np.vecdot(states, np.exp(np.sqrt(np.arange(states.shape[1]) + 2.0)))
        _, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)  # as they came, which keeps each running state's together
        return self.value(states[firsts[order]])[order.argsort()[rows]] + added

    def _losses(
        self, boundary: Boundary, prices: Floats, untouched: Floats, touched: Floats, cash: Floats
    ) -> Floats:
        """D, for prices beyond the level."""
        process = self.watching.process
        chosen = self.chosen
        law = chosen and (lambda at: chosen(np.hstack([process.as_factors(at), untouched])))
        images, weights, depths = _images(process, self.step, boundary, prices, law)
        deep = (depths > _DEEP) & (self.rough is not None)
        losses = np.zeros(len(prices))
        for value, rows in (
            (self.value, np.flatnonzero(~deep)),
            (self.rough, np.flatnonzero(deep)),
        ):
            if value is not None and len(rows):
                losses[rows] = Loss(process, value, untouched, touched, cash)(rows, images[rows])
        return weights * losses


def _images(
    process: MarketProcess,
    step: int,
    boundary: Boundary,
    prices: Floats,
    law: Callable[[Floats], Diffusion] | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Each state's image; D's ratio to D there; and its depth, in deviations.

    `law` gives the step's from some prices, for the odds. It needs a level with one face.
    """
    images = prices.copy()
    weights = np.ones(len(prices))
    depths = np.zeros(len(prices))
    rows = np.arange(len(prices))
    several = boundary.underlying.is_rainbow and prices.shape[1] > 1
    for _ in range(_REFLECTIONS if several else 1):
        own = images[rows]
        diffusion = process.middle_diffusion(step, len(rows))
        gaps = boundary.gaps(own)
        faces = boundary.nearest(gaps)
        at = np.arange(len(rows)), faces
        drifts, variances = (each[at] for each in boundary.moves(own, diffusion))
        depths[rows] = np.maximum(depths[rows], -gaps[at] / np.sqrt(variances))
        gradients = boundary.gradients(own, faces)
        furthest = np.abs(diffusion.covariances(gradients)).max(axis=1) * boundary.lognormal
        most = _FURTHEST / np.maximum(furthest, 1e-300)
        pushes = np.minimum(-2 * gaps[at] / variances, most)
        images[rows] = boundary.mirrored(own, diffusion, gradients, pushes)
        odds = pushes * drifts
        if law is not None:
            inside = (np.sqrt(variances) - gaps[at]) / variances
            starts = boundary.mirrored(own, diffusion, gradients, np.minimum(inside, most))
            drifts, variances = (each[at] for each in boundary.moves(own, law(starts)))
            odds = -2 * gaps[at] * drifts / variances
        weights[rows] *= -np.exp(np.minimum(odds, _LARGEST_ODDS))
        if not len(rows := rows[boundary.is_beyond(images[rows])]):
            break
    weights[rows] = 0
    return images, weights, depths
