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
    scheme: "stepped.SteppedScheme",
    fitted: list[Any],
    noise: Floats,
    width: int,
    record: bool = False,
) -> tuple[Floats, Floats]:
    """The best reward less martingale found on each path of `noise`, (path, step, noise).

    Also its controls, (path, step, control), if `record`; otherwise an empty array.
    """
    paths, rows = len(noise), np.arange(len(noise))[:, None]
    states, totals, weights = scheme.starts(paths), np.zeros((paths, 1)), np.ones((paths, 1))
    best, ends, trail = np.full(paths, -np.inf), np.zeros(paths, int), []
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
        states, last = step.states.reshape(totals.size, -1), date + 1 == scheme.steps

        if last:
            ended = totals + weights * scheme.payoff(states).reshape(paths, -1)
        else:
            ended = np.where(weights == 0, totals, -np.inf)
        ends[ended.max(axis=1) > best] = date
        best, kept = (
            np.maximum(best, ended.max(axis=1)),
            np.tile(np.arange(totals.shape[1]), (paths, 1)),
        )
        if not last and totals.shape[1] > width:
            scores = totals + weights * scheme.value(date + 1, later, states).reshape(paths, -1)
            scores[weights == 0] = -np.inf
            kept = _select(scores, scheme.observed(date + 1, states).reshape(paths, -1), width)
        if record:  # the beam, and after it the best sequence that ends here
            columns = np.column_stack([kept, ended.argmax(axis=1)])
            used = controls.reshape(*totals.shape, -1)[rows, columns]
            trail.append((used, columns // controls.shape[1]))
        states = states[(rows * totals.shape[1] + kept).ravel()]
        totals, weights = totals[rows, kept], weights[rows, kept]
    return best, _backtrack(trail, ends) if record else np.zeros(0)


def _backtrack(trail: list[tuple[Floats, Ints]], ends: Ints) -> Floats:
    rows, columns, sequence = np.arange(len(ends)), np.zeros_like(ends), []
    for date, (controls, parents) in reversed(list(enumerate(trail))):
        columns = np.where(ends == date, -1, columns)
        sequence.append(controls[rows, columns])
        columns = parents[rows, columns]
    return np.stack(sequence[::-1], axis=1)


def _select(scores: Floats, levels: Floats, width: int) -> Ints:
    """Column 0, and the best of each of width − 1 equally full bins of the better columns."""
    paths, count = scores.shape
    size = max(int(_SHARE_KEPT * count) // (width - 1), 1)
    better = np.argsort(-scores, axis=1, kind="stable")[:, : size * (width - 1)]
    by_level = np.argsort(np.take_along_axis(levels, better, axis=1), axis=1, kind="stable")
    ranks = by_level.reshape(paths, width - 1, size).min(axis=2)
    return np.pad(np.take_along_axis(better, ranks, axis=1), [(0, 0), (1, 0)])
