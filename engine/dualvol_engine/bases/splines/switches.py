"""The zones in which the best control passes from one extreme of variance to the other.

The value has a kink in each, rounded only over a small part of one step's deviation. A smooth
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
from dualvol_engine.processes.one_factor.law import Moves, continuation

_NEGLIGIBLE = 1e-6  # a kink this much weaker than the control's largest effect is noise
_CLEARANCE = 5  # spans between zones, and from repeated knots, so that each side has samples
_NARROWEST, _WIDEST = 0.01, 2.0  # spans, on each side of the zone's middle


@kernel
def _compare(
    moves: Moves, date: int, levels: Floats, next_value: Pieces, scratch: Floats, out: Floats
) -> None:
    """The rows of `out` are C(max variance) − C(min variance), the derivative of C along the line
    between those two controls at each of its ends, and the larger C."""
    min_variance = moves.rungs[date, 0]
    max_variance = moves.rungs[date, -1]
    vols = moves.vols[date]
    growth = moves.growth[date]
    variance_change = vols[max_variance] ** 2 - vols[min_variance] ** 2
    for at in range(levels.size):
        low = continuation(moves, date, min_variance, levels[at], next_value, 0, scratch)
        high = continuation(moves, date, max_variance, levels[at], next_value, 0, scratch)
        shift = levels[at] * moves.lengths[date] * (growth[max_variance] - growth[min_variance])
        out[0, at] = high[0] - low[0]
        out[1, at] = low[1] * shift + low[2] * variance_change
        out[2, at] = high[1] * shift + high[2] * variance_change
        out[3, at] = max(high[0], low[0])


def find_switches(
    moves: Moves,
    date: int,
    knots: Floats,
    next_value: Pieces,
    most: int,
    exercise: Callable[[Floats], Floats] | None,
    drop: float,
) -> Floats:
    """The two ends of each of at most `most` zones, padded with infinities.

    The boundaries of early exercise are kinks too, and come first, as zones of almost no width.
    `exercise` is what it pays beyond the date's cash, and `drop` is the date's dividend.
    """
    scratch = window_scratch(next_value)

    def compare(levels: Floats) -> Floats:
        out = np.empty((4, len(levels)))
        after = ex_dividend(levels, drop, moves.lognormal) if drop else levels
        _compare(moves, date, after, next_value, scratch, out)
        return out

    breaks, rough = distinct(knots)
    gains, _, _, values = compare(breaks)
    taken = [0, len(breaks) - 1]
    found = []
    if exercise is not None:
        premium = values - exercise(breaks)
        at = _crossings(premium, taken, most, clearance=1)
        low = breaks[at]
        high = breaks[at + 1]
        below = premium[at]
        above = premium[at + 1]
        for _ in range(4):  # false position
            root = low + (high - low) * below / (below - above)
            value = compare(root)[3] - exercise(root)
            left = value * below > 0
            low = np.where(left, root, low)
            below = np.where(left, value, below)
            high = np.where(left, high, root)
            above = np.where(left, above, value)
        margins = np.outer(breaks[at + 1] - breaks[at], [-_NARROWEST, _NARROWEST])
        found = list((root[:, None] + margins).ravel())
        taken += list(at)
    for at in _crossings(gains, [*taken, *rough], most - len(found) // 2, _CLEARANCE):
        width = breaks[at + 1] - breaks[at]
        change = gains[at + 1] - gains[at]
        middle = breaks[at] - width * gains[at] / change
        gain, low_rate, high_rate, _ = compare(np.array([middle]))[:, 0].tolist()
        concave = low_rate > high_rate  # in the control, whose optimum is then interior
        rates = (low_rate, high_rate) if concave else (gain, gain)
        reach = _WIDEST if concave else 1.0
        start, end = sorted(min(max(-rate / change, -reach), reach) for rate in rates)
        found += [middle + width * (start - _NARROWEST), middle + width * (end + _NARROWEST)]
    return np.array([*found, *[np.inf] * (2 * most - len(found))])


def _crossings(values: Floats, taken: list[int], most: int, clearance: int) -> Ints:
    """The spans with the steepest changes of sign, clear of one another and of `taken`."""
    changes = (values[:-1] * values[1:] < 0).nonzero()[0]
    spans = list[int]()
    strengths = np.abs(values[changes + 1] - values[changes])
    least = _NEGLIGIBLE * np.abs(values).max()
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
