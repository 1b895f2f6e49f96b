"""An estimate of the value that is lost because the control changes only on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats

SAFETY_FACTOR = 1.25
# The loss is taken to shrink by a factor in this range each time the steps double.
_SLOWEST_RATIO = 1.3
_FASTEST_RATIO = 2.0
_STALLED_RATIO = 1.15  # gains that shrink by less than this are taken to go on at it
_GROWING_RATIO = 1.0  # and by less than this, they show no convergence
_WAITING_FACTOR = 1.5  # the safety factor on what waiting adds to exercise today
# Substeps follow a coarse fit, so endless ones still leave the loss of this many times the steps.
# With it, the estimate covered the loss on each of 72 one-factor contracts and grids.
_BEST_SUBSTEPS = 20
# Each doubling that substeps stand for lets the ratio go this much of the way from the grids' own
# to the fastest, up to half. At a quarter, two substeps would miss a loss of the slowest order.
_TRUST = 1 / 6
_INTO_A_JUMP = 2.0  # a step into a jump, which stays whole, loses about this many times the mean
_SIGNIFICANT = 3.0  # standard errors: with less, its end of the interval is no better
# On twelve daily notes and barriers in one factor, the loss was 2.4 to 5.9 times the regret.
LOSS_PER_REGRET = 6.0
SMOOTH_LOSS_PER_REGRET = 2.0  # with no jumps
_IMMATERIAL = 2e-4  # of the value: an allowance too small to doubt


@dataclass(frozen=True)
class Allowance:
    size: float
    converges: bool = True  # false if the grids show that their gains are still growing
    gain: float = 0.0  # of the last doubling, moved to the cautious side
    ratio: float = _FASTEST_RATIO  # of the last two gains, as they were observed


@dataclass(frozen=True)
class Recovery:
    """What the grid loses, where a finer policy has recovered most of it."""

    correction: float
    allowance: float


@dataclass(frozen=True)
class Exercise:
    """An American contract today, by one grid's regression. Amounts are the holder's."""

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
    observed = min(max(earlier / max(last, 1e-300), _SLOWEST_RATIO), _FASTEST_RATIO)
    observed = _STALLED_RATIO if stalled else observed
    converges = not growing or size <= _IMMATERIAL * abs(values[0])
    return Allowance(size, converges, gain=gain, ratio=observed)


def bridge_allowance(values: Sequence[float], errors: Sequence[float]) -> Allowance:
    """The same where only a Brownian bridge errs.

    That error goes at worst as the root of the step, as if the level were watched on the dates
    alone. So what is left of it is at most what it has fallen by since a quarter of the steps.
    """
    fallen = abs(values[0] - values[2]) + 2 * math.hypot(errors[0], errors[2])
    return Allowance(SAFETY_FACTOR * fallen)


def regret_allowance(regret: float, error: float, loss_per_regret: float) -> Allowance:
    """The same with no coarser grid, from what deciding again halfway through every step adds."""
    return Allowance(SAFETY_FACTOR * loss_per_regret * (max(regret, 0.0) + 2 * error))


def recovery(samples: Floats, substeps: int, whole_share: float) -> Recovery | None:
    """From samples (row, path) of the held policy on three grids, and then of any finer one.

    In a game a row between those has the held policy against hindsight, as the finer one is.
    None if there is none, or if it gains nothing beyond its own noise.
    """
    paths = samples.shape[1]
    if substeps == 1 or paths < 2:
        return None
    *means, finer = samples.mean(axis=1).tolist()
    *errors, finer_error = (samples.std(axis=1, ddof=1) / math.sqrt(paths)).tolist()
    like = 3 if len(means) > 3 else 0
    gain = finer - means[like]
    error = math.hypot(errors[like], finer_error)
    if gain <= _SIGNIFICANT * error:
        return None
    held = time_step_allowance(means[:3], errors[:3])
    return Recovery(*correction_and_allowance(held, gain, error, substeps, whole_share))


def correction_and_allowance(
    held: Allowance, gain: float, error: float, substeps: int, whole_share: float = 0.0
) -> tuple[float, float]:
    """What the grid loses, and a margin on that, given what a finer policy gains on the held one.

    If the loss shrinks by a ratio r each time the steps double, the last doubling gained (r − 1)
    times the loss, and substeps recover a known share of it. Those two finest differences give r.
    A poor finer policy would make r look high, so it is kept near the grids' own ratio.
    The safety factor is on what no policy has attained, by the larger extrapolation.
    """
    doublings = -math.log2(1 / substeps + 1 / _BEST_SUBSTEPS)
    trust = min(_TRUST * doublings, 0.5)
    ratios = np.linspace(held.ratio + trust * (_FASTEST_RATIO - held.ratio), _STALLED_RATIO, 256)
    recovered = (1 - ratios**-doublings) * (1 - _INTO_A_JUMP * min(whole_share, 0.25))

    def loss(gain: float) -> float:
        shares = np.interp(gain, held.gain * recovered / (ratios - 1), recovered)
        return float(max(held.gain / (ratios[0] - 1), gain / shares))

    gain = max(gain, 0.0)
    correction = loss(gain)
    cautious = loss(gain + error)
    unattained = max(cautious, held.gain / (held.ratio - 1)) - gain
    return correction, cautious - correction + (SAFETY_FACTOR - 1) * unattained


def american_allowance(
    values: Sequence[float],
    errors: Sequence[float],
    grids: Sequence[Exercise],
    early: float,
    gap: float,
    both_ways: bool = False,
) -> Allowance:
    """The same where grids can agree and all be wrong, because they exercise on a shared date.

    If that is today, the values of waiting still differ, and tend to the price. Later it takes
    almost no volatility, and then the loss is at most a step's drift, on the share of paths that
    exercise `early`.
    """
    usual = time_step_allowance(values, errors, both_ways, gap)
    today = grids[0]
    if all(grid.waiting >= grid.now for grid in grids):
        agreeing = abs(values[0] - values[1]) <= 2 * math.hypot(*errors[:2]) + 1e-3 * today.drift
        return Allowance(max(usual.size, agreeing * early * today.drift), usual.converges)
    value = max(today.now, today.waiting)
    waiting = time_step_allowance(
        [grid.waiting for grid in grids], [0.0] * len(grids), both_ways, gap
    )
    excess = _WAITING_FACTOR * max(today.waiting + waiting.size / SAFETY_FACTOR - value, 0.0)
    size = min(excess + 2 * math.hypot(*errors[:2]), max(today.most - value, 0.0))
    return Allowance(size, waiting.converges or size <= _IMMATERIAL * abs(value))
