"""Where the knots go: close near the strikes, on the scale of the value's curvature."""

import math
from collections.abc import Sequence

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.basis import distinct
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule

_RANGE = 6.0  # standard deviations covered beyond the spot and the strikes
_EVEN_SHARE = 0.1  # of the knots, spread evenly over that range
_QUIETEST = 0.02  # of the volatility over the whole grid: the least that a quiet period counts for
_LIKELY = np.linspace(-2, 2, 21)  # standard deviations
_PROBES = np.sinh(np.linspace(-14, 14, 281))


def place_knots(
    motion: Motion,
    time: float,
    start: float,
    centres: Floats,
    near: Floats | float,
    far: Floats | float,
    whole: float,
    spans: int,
    covered: Sequence[float] = (),
    least_vol: float = 0.0,
) -> Floats:
    """A knot vector with fourfold ends, for a value with smoothed kinks at the centres.

    At each centre the sharpest kink has been smoothed for `near` years and the widest for `far`.
    The knots reach as far as `whole` years can go from the start, the centres and `covered`.
    """
    unit = 1 if motion.lognormal else max(abs(motion.start), 1e-4)
    each = np.ones(len(centres))
    least = max(least_vol, 1e-4 * unit, _QUIETEST * motion.highest)
    vol_high = max(motion.highest, _local(motion, time, whole), least)
    drift = motion.growth_range.max()
    reach = _RANGE * vol_high * np.sqrt(whole) + drift * whole
    low, high = motion.vols(time, near * each)
    fine = np.maximum(low, np.maximum(high, least) * min(max((16 / spans) ** 2, 0.004), 0.1))
    fine = fine * np.sqrt(near)
    wide = np.maximum(motion.vols(time, far * each)[1], least) * np.sqrt(far) + drift * far
    anchors = np.array([start, *centres, *covered])
    if motion.lognormal:
        centres = np.log(np.where(centres > 0, centres, start))
        anchors = np.log(anchors[anchors > 0])
        reach += vol_high**2 * whole / 2
    first = anchors.min() - reach
    last = anchors.max() + reach
    breaks = _equidistribute(centres, fine, wide, low=first, high=last, spans=spans)
    breaks = np.exp(breaks) if motion.lognormal else breaks
    return np.concatenate([breaks[:1].repeat(3), breaks, breaks[-1:].repeat(3)])


def possible_boundaries(schedule: Schedule, motion: Motion, date: int) -> list[tuple[float, float]]:
    """Levels at which the issuer's next call may leave a kink, each with the years until it.

    Only the regression finds that boundary, and no strike is near it. So these are wherever the
    underlying is likely to be.
    """
    ahead = [each for each in schedule.exercise if each > date]
    if not (schedule.contract.issuer_exercises and ahead):
        return []
    time = schedule.times[min(ahead)]
    moves = _LIKELY * motion.highest * np.sqrt(time)
    forward = motion.forward(time)
    levels = forward * np.exp(moves) if motion.lognormal else forward + moves
    return [(level, time - schedule.times[date]) for level in levels.tolist()]


def _local(motion: Motion, time: float, years: float) -> float:
    """The highest volatility ahead, if the years end before maturity, as a period's return does."""
    return float(motion.vols(time, years)[1]) if time + years < motion.times[-1] else 0.0


def with_kinks(knots: Floats, kinks: Floats, repeats: int) -> Floats:
    """Replace the inner knot nearest to each kink in range by a repeated one on the kink."""
    if not len(kinks):
        return knots
    inner = knots[4:-4]
    kinks = kinks[(kinks > knots[0]) & (kinks < knots[-1])]
    kinks = kinks[np.diff(kinks, prepend=-np.inf) > 1e-9 * np.abs(kinks)]
    for kink in kinks[: len(inner)]:
        inner = np.delete(inner, np.abs(inner - kink).argmin())
    return np.sort(np.concatenate([knots[:4], inner, np.repeat(kinks, repeats), knots[-4:]]))


def spread_over(knots: Floats, quantiles: Floats) -> Floats:
    """Levels of the underlying that give every span the same share of the quantiles."""
    breaks = distinct(knots)[0]
    return np.interp(quantiles * (len(breaks) - 1), np.arange(len(breaks)), breaks)


def _equidistribute(
    centres: Floats, fine: Floats, wide: Floats, low: float, high: float, spans: int
) -> Floats:
    probes = np.concatenate([(centres[:, None] + fine[:, None] * _PROBES).ravel(), [low, high]])
    probes = np.sort(np.minimum(np.maximum(probes, low), high))
    shares = np.empty(len(probes))
    _cumulate(centres, fine, wide, probes, shares)
    breaks = np.interp(np.arange(spans + 1) / spans, shares, probes)
    breaks[0], breaks[-1] = low, high
    return breaks


@kernel
def _cumulate(centres: Floats, fine: Floats, wide: Floats, probes: Floats, shares: Floats) -> None:
    """The share of the knots that belong below each probe."""
    shares[0] = 0.0
    for at in range(1, probes.size):
        spacing = np.inf
        for k in range(centres.size):
            distance = abs((probes[at] + probes[at - 1]) / 2 - centres[k])
            growth = 1 + (distance / (3 * wide[k])) ** 2
            spacing = min(spacing, math.sqrt(fine[k] ** 2 + distance**2 / 4) * growth)
        shares[at] = shares[at - 1] + (probes[at] - probes[at - 1]) / spacing
    mass = shares[-1]
    length = probes[-1] - probes[0]
    for at in range(probes.size):
        even = (probes[at] - probes[0]) / length
        shares[at] = (1 - _EVEN_SHARE) * shares[at] / mass + _EVEN_SHARE * even
