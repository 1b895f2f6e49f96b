"""The zones in which the best control passes from one extreme of variance to the other.

The value turns a corner in each, rounded only over a small part of one step's deviation. A smooth
spline misses that by an amount which the dual collects at every date. Double knots at the two
ends of the zone do not.
"""

from collections.abc import Callable

import numpy as np

from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.schemes.one_factor.policy import Moves, continuation

_NEGLIGIBLE = 1e-6  # a corner this much weaker than the control's largest effect is noise
_CLEARANCE = 5  # spans between zones, and from repeated knots, so that each side has samples
_NARROWEST, _WIDEST = 0.01, 2.0  # spans, on each side of the zone's middle


@kernel
def _compare(
    moves: Moves, date: int, levels: Floats, later: Pieces, scratch: Floats, out: Floats
) -> None:
    """What going from the calmest control to the wildest gains, its rate at each end, and the
    better of the two values."""
    calmest, wildest = moves.rungs[date, 0], moves.rungs[date, -1]
    vols, growth = moves.vols[date], moves.growth[date]
    more = vols[wildest] ** 2 - vols[calmest] ** 2
    for at in range(levels.size):
        calm = continuation(moves, date, calmest, levels[at], later, 0, scratch)
        wild = continuation(moves, date, wildest, levels[at], later, 0, scratch)
        shift = levels[at] * moves.lengths[date] * (growth[wildest] - growth[calmest])
        out[0, at], out[3, at] = wild[0] - calm[0], max(wild[0], calm[0])
        out[1, at], out[2, at] = calm[1] * shift + calm[2] * more, wild[1] * shift + wild[2] * more


def find_switches(
    moves: Moves,
    date: int,
    knots: Floats,
    later: Pieces,
    most: int,
    exercise: Callable[[Floats], Floats] | None,
    drop: float,
) -> Floats:
    """The two ends of each of at most `most` zones, padded with infinities.

    The boundaries of early exercise are corners too, and come first, as zones of almost no width.
    `exercise` is what it pays beyond the date's cash, and `drop` is the date's dividend.
    """
    scratch = window_scratch(later)

    def compare(levels: Floats) -> Floats:
        out = np.empty((4, len(levels)))
        after = ex_dividend(levels, drop, moves.lognormal) if drop else levels
        _compare(moves, date, after, later, scratch, out)
        return out

    breaks, repeats = np.unique(knots, return_counts=True)
    gains, _, _, values = compare(breaks)
    taken, found = [0, len(breaks) - 1], []
    if exercise is not None:
        premium = values - exercise(breaks)
        at = _crossings(premium, taken, most, 1)
        low, high, below, above = breaks[at], breaks[at + 1], premium[at], premium[at + 1]
        for _ in range(4):  # false position
            root = low + (high - low) * below / (below - above)
            value = compare(root)[3] - exercise(root)
            left = value * below > 0
            low, below = np.where(left, root, low), np.where(left, value, below)
            high, above = np.where(left, high, root), np.where(left, above, value)
        found = list(
            (root[:, None] + np.outer(np.diff(breaks)[at], [-_NARROWEST, _NARROWEST])).ravel()
        )
        taken += list(at)
    at = _crossings(
        gains, [*taken, *np.flatnonzero(repeats > 1)], most - len(found) // 2, _CLEARANCE
    )
    width, change = np.diff(breaks)[at], np.diff(gains)[at]
    middle = breaks[at] - width * gains[at] / change
    gain, calm, wild, _ = compare(middle)
    offsets = np.clip(-np.array([calm, wild]) / change, -_WIDEST, _WIDEST)
    offsets = np.where(calm > wild, np.sort(offsets, axis=0), np.clip(-gain / change, -1, 1))
    ends = middle + width * (offsets + np.array([[-_NARROWEST], [_NARROWEST]]))
    return np.concatenate([found, ends.T.ravel(), np.full(2 * most, np.inf)])[: 2 * most]


def _crossings(values: Floats, taken: list[int], most: int, clearance: int) -> Ints:
    """The spans with the steepest changes of sign, clear of one another and of `taken`."""
    strengths, spans = np.abs(np.diff(values)) * (values[:-1] * values[1:] < 0), list[int]()
    for span in np.argsort(-strengths, kind="stable")[:most]:
        clear = all(abs(span - other) > clearance for other in [*taken, *spans])
        if clear and strengths[span] > _NEGLIGIBLE * np.abs(values).max():
            spans.append(span)
    return np.array(sorted(spans), dtype=np.int64)


def with_switches(knots: Floats, ends: Floats) -> Floats:
    """Double knots at the ends, in place of any single knot that would leave a sliver."""
    ends = ends[(ends > knots[0]) & (ends < knots[-1])]
    room = np.minimum(np.diff(knots, prepend=knots[0]), np.diff(knots, append=knots[-1]))
    crowded = np.any(np.abs(knots - ends[:, None]) < 0.4 * room, axis=0)
    return np.sort(np.concatenate([knots[~crowded], ends, ends]))
