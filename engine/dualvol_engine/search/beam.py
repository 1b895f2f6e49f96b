"""Forward dynamic programming in hindsight, on exact states and without derivatives.

Each path keeps a beam of partial control sequences. At every date each tries a few controls, the
results are binned by the underlying, and the best of each bin goes on. The policy's own sequence
always does. Every value returned belongs to a real sequence, so the search can only stop short.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    from dualvol_engine import stepped

# Sequences further behind the leader than this share of the worst are not worth a bin.
_SHARE_KEPT = 0.6


@dataclass(frozen=True)
class Step:
    """A step's worth is gain + discount × (the worth of the rest). All are (n, option, ...)."""

    states: Floats
    gains: Floats  # reward, less the discounted martingale increment
    discounts: Floats


def beam_search(
    scheme: "stepped.SteppedScheme", fitted: list[Any], noise: Floats, width: int
) -> Floats:
    """The best reward less martingale found on each path of `noise`, (path, step, noise)."""
    paths = len(noise)
    states, totals, weights = scheme.starts(paths), np.zeros((paths, 1)), np.ones((paths, 1))
    stopped = np.full(paths, -np.inf)  # the best sequence that has ended
    for date, later in enumerate(fitted[1:]):
        shocks = np.repeat(noise[:, date], totals.shape[1], axis=0)
        chosen = scheme.choose(date, later, states)[0]
        controls = scheme.alternatives(date, states, shocks, chosen)
        step = scheme.advance(date, later, states, controls, shocks)
        gains, discounts = (
            each.reshape(*totals.shape, -1) for each in (step.gains, step.discounts)
        )
        totals = (totals[..., None] + weights[..., None] * gains).reshape(paths, -1)
        weights = (weights[..., None] * discounts).reshape(paths, -1)
        states = step.states.reshape(totals.size, -1)
        stopped = np.maximum(stopped, np.where(weights == 0, totals, -np.inf).max(axis=1))
        if date + 1 < scheme.steps and totals.shape[1] > width:
            scores = totals + weights * scheme.value(date + 1, later, states).reshape(paths, -1)
            scores[weights == 0] = -np.inf
            kept = _select(scores, scheme.observed(date + 1, states).reshape(paths, -1), width)
            rows = np.arange(paths)[:, None]
            states = states[(rows * totals.shape[1] + kept).ravel()]
            totals, weights = totals[rows, kept], weights[rows, kept]
    finished = totals + weights * scheme.payoff(states).reshape(paths, -1)
    return np.maximum(stopped, finished.max(axis=1))


def _select(scores: Floats, levels: Floats, width: int) -> Ints:
    """Column 0, and the best of each of width − 1 equally full bins of the better columns."""
    paths, count = scores.shape
    size = max(int(_SHARE_KEPT * count) // (width - 1), 1)
    better = np.argsort(-scores, axis=1, kind="stable")[:, : size * (width - 1)]
    by_level = np.argsort(np.take_along_axis(levels, better, axis=1), axis=1, kind="stable")
    ranks = by_level.reshape(paths, width - 1, size).min(axis=2)
    return np.pad(np.take_along_axis(better, ranks, axis=1), [(0, 0), (1, 0)])
