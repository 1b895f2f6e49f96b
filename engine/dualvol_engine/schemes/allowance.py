"""An estimate of the value that is lost because the control changes only on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

SAFETY_FACTOR = 1.25
# The loss is taken to shrink by a factor in this range each time the steps double.
_SLOWEST_RATIO = 1.3
_FASTEST_RATIO = 2.0
_STALLED_RATIO = 1.15  # gains that shrink by less than this are taken to go on at it
_GROWING_RATIO = 1.0  # and by less than this, they show no convergence
_WAITING_FACTOR = 1.5  # the safety factor on what waiting adds to exercise today
_IMMATERIAL = 2e-4  # of the value: an allowance too small to doubt


@dataclass(frozen=True)
class Allowance:
    size: float
    converges: bool = True  # false if the grids show that their gains are still growing


@dataclass(frozen=True)
class Exercise:
    """An American contract today, by one grid's regression."""

    now: float  # what exercise pays
    waiting: float  # the value of waiting for a step
    most: float  # that any exercise can pay
    drift: float  # of the discounted payoff over a step, where it is taken


def time_step_allowance(
    values: Sequence[float], errors: Sequence[float], both_ways: bool = False, gap: float = 0.0
) -> Allowance:
    """What a continuously changing control adds to the first of three values.

    They are policy values, with standard errors, on n, n/2 and n/4 steps. The gain from each
    further doubling is extrapolated as a geometric series at the observed ratio, with both
    observed gains moved two standard errors to the cautious side. The last gain can be small by
    chance, so it counts as at least a quarter of the one before.

    A policy can fall short of its grid's value by the duality `gap`. Differences within that, or a
    finer grid that is worth less, are the fit's, and say nothing against convergence.
    """
    last = abs(values[0] - values[1])
    earlier = abs(values[1] - values[2])
    noise = 2 * math.hypot(*errors[:2])
    earlier_noise = 2 * math.hypot(*errors[1:])
    if values[0] < values[1] and last < noise and not both_ways:  # a finer grid is worth no less
        last = 0.0
    gain = max(last + noise, (earlier - earlier_noise) / 4)
    if gain == 0:
        return Allowance(0.0)
    ratio = min(max((earlier - earlier_noise) / gain, _SLOWEST_RATIO), _FASTEST_RATIO)
    stalled = earlier + earlier_noise < _STALLED_RATIO * (last - noise)
    size = SAFETY_FACTOR * gain / ((_STALLED_RATIO if stalled else ratio) - 1)
    doubt = noise + earlier_noise + 2 * max(gap, 0.0)
    growing = (both_ways or values[0] > values[1]) and _GROWING_RATIO * last - earlier > doubt
    return Allowance(size, not growing or size <= _IMMATERIAL * abs(values[0]))


def american_allowance(
    values: Sequence[float],
    errors: Sequence[float],
    grids: Sequence[Exercise],
    early: float,
    gap: float,
) -> Allowance:
    """The same where grids can agree and all be wrong, because they exercise on a shared date.

    If that is today, the values of waiting still differ, and tend to the price. Later it takes
    almost no volatility, and then the loss is at most a step's drift, on the share of paths that
    exercise `early`.
    """
    usual = time_step_allowance(values, errors, gap=gap)
    today = grids[0]
    if all(grid.waiting >= grid.now for grid in grids):
        agreeing = abs(values[0] - values[1]) <= 2 * math.hypot(*errors[:2]) + 1e-3 * today.drift
        return Allowance(max(usual.size, agreeing * early * today.drift), usual.converges)
    value = max(today.now, today.waiting)
    waiting = time_step_allowance([grid.waiting for grid in grids], [0.0] * len(grids), gap=gap)
    excess = _WAITING_FACTOR * max(today.waiting + waiting.size / SAFETY_FACTOR - value, 0.0)
    size = min(excess + 2 * math.hypot(*errors[:2]), max(today.most - value, 0.0))
    return Allowance(size, waiting.converges or size <= _IMMATERIAL * abs(value))
