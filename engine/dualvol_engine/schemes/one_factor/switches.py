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
from dualvol_engine.numerics.splines.basis import distinct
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

    breaks, rough = distinct(knots)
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
            (
                root[:, None] + np.outer(breaks[at + 1] - breaks[at], [-_NARROWEST, _NARROWEST])
            ).ravel()
        )
        taken += list(at)
    for at in _crossings(gains, [*taken, *rough], most - len(found) // 2, _CLEARANCE):
        width, change = breaks[at + 1] - breaks[at], gains[at + 1] - gains[at]
        middle = breaks[at] - width * gains[at] / change
        gain, calm, wild, _ = compare(np.array([middle]))[:, 0].tolist()
        rates, reach = ((calm, wild), _WIDEST) if calm > wild else ((gain, gain), 1.0)
        start, end = sorted(min(max(-rate / change, -reach), reach) for rate in rates)
        found += [middle + width * (start - _NARROWEST), middle + width * (end + _NARROWEST)]
    return np.array([*found, *[np.inf] * (2 * most - len(found))])


def _crossings(values: Floats, taken: list[int], most: int, clearance: int) -> Ints:
    """The spans with the steepest changes of sign, clear of one another and of `taken`."""
    changes, spans = (values[:-1] * values[1:] < 0).nonzero()[0], list[int]()
    strengths, least = (
        np.abs(values[changes + 1] - values[changes]),
        _NEGLIGIBLE * np.abs(values).max(),
    )
    for strength, span in sorted(zip((-strengths).tolist(), changes.tolist(), strict=True))[:most]:
        if -strength > least and all(abs(span - other) > clearance for other in [*taken, *spans]):
            spans.append(span)
    return np.array(sorted(spans), dtype=np.int64)


def with_switches(knots: Floats, ends: Floats) -> Floats:
    """Double knots at the ends, in place of any single knot that would leave a sliver."""
    ends = ends[(ends > knots[0]) & (ends < knots[-1])]
    spans = knots[1:] - knots[:-1]
    room = np.concatenate([[0.0], np.minimum(spans[:-1], spans[1:]), [0.0]])
    crowded = (np.abs(knots - ends[:, None]) < 0.4 * room).any(axis=0)
    return np.sort(np.concatenate([knots[~crowded], ends, ends]))
