"""Where the knots go: close near the strikes, on the scale that the value bends at each date."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats

_RANGE = 6.0  # standard deviations covered beyond the spot and the strikes
_EVEN_SHARE = 0.1  # of the knots, spread evenly over that range
_PROBES = np.sinh(np.linspace(-14, 14, 281))


@dataclass(frozen=True)
class Motion:
    """Roughly how the underlying moves. It steers the knots, and cannot invalidate a bound."""

    start: float
    lognormal: bool  # if so the volatilities are those of its logarithm
    growth: float  # of its mean, per year, under the calmest control
    vol_low: float
    vol_high: float
    growth_range: float = 0.0


def place_knots(motion: Motion, claim: Claim, time: float, spans: int) -> Floats:
    """A knot vector with fourfold ends, whose length is the same at every date."""
    left = claim.maturity - time
    strikes = np.array(claim.strikes) * np.exp(-motion.growth * left)
    start = motion.start * np.exp(motion.growth * time)
    vol_high = max(
        motion.vol_high, 1e-4 * (1 if motion.lognormal else max(abs(motion.start), 1e-4))
    )
    reach = _RANGE * vol_high * np.sqrt(claim.maturity) + motion.growth_range * claim.maturity
    if motion.lognormal:
        strikes = strikes[strikes > 0]
        centres, start = np.log(strikes), np.log(start)
        reach += vol_high**2 * claim.maturity / 2
    else:
        centres = strikes
    anchors = np.append(centres, start)
    low, high = anchors.min() - reach, anchors.max() + reach

    wide = vol_high * np.sqrt(left) + motion.growth_range * left
    fine = max(motion.vol_low, 0.1 * vol_high) * np.sqrt(left)
    breaks = _equidistribute(centres if len(centres) else anchors, fine, wide, low, high, spans)
    if motion.lognormal:
        breaks = np.exp(breaks)
    knots = np.concatenate([[breaks[0]] * 3, breaks, [breaks[-1]] * 3])
    if motion.vol_low < 0.02 * vol_high:  # a control this calm keeps the payoff's corners
        return _with_corners(knots, strikes, 4 if claim.jumps else 3)
    return knots


def _with_corners(knots: Floats, corners: Floats, repeats: int) -> Floats:
    """Replace the inner knot nearest to each corner by a repeated one on the corner."""
    inner = knots[4:-4]
    for corner in corners[: len(inner)]:
        inner = np.delete(inner, np.abs(inner - corner).argmin())
    return np.sort(np.concatenate([knots[:4], inner, np.repeat(corners, repeats), knots[-4:]]))


def spread_over(knots: Floats, quantiles: Floats) -> Floats:
    """Levels of the underlying that give every span the same share of the quantiles."""
    breaks = np.unique(knots)
    return np.interp(quantiles, np.linspace(0, 1, len(breaks)), breaks)


def _equidistribute(
    centres: Floats, fine: float, wide: float, low: float, high: float, spans: int
) -> Floats:
    probes = (centres[:, None] + fine * _PROBES).ravel()
    probes = np.union1d(probes[(probes > low) & (probes < high)], [low, high])
    distance = np.abs((probes[1:] + probes[:-1])[:, None] / 2 - centres).min(axis=1)
    spacing = np.hypot(fine, distance / 2) * (1 + (distance / (3 * wide)) ** 2)
    mass = np.append(0, np.cumsum(np.diff(probes) / spacing))
    share = (1 - _EVEN_SHARE) * mass / mass[-1] + _EVEN_SHARE * (probes - low) / (high - low)
    return np.interp(np.linspace(0, 1, spans + 1), share, probes)
