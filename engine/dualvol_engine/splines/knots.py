"""Where the knots go: close near the strikes, on the scale that the value bends at each date."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualvol_engine.design import Design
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

    def kept(self, design: Design) -> "Motion":
        start, lognormal, *rates = design.keep("motion", lambda: dataclasses.astuple(self)).tolist()
        return Motion(start, bool(lognormal), *rates)

    @property
    def keeps_corners(self) -> bool:
        """Whether the calmest control is too calm to smooth the payoff."""
        return self.vol_low <= 0.02 * self.vol_high


def place_knots(
    motion: Motion,
    start: float,
    centres: Floats,
    near: Floats | float,
    far: Floats | float,
    whole: float,
    spans: int,
    covered: Sequence[float] = (),
) -> Floats:
    """A knot vector with fourfold ends, for a value that bends at the centres.

    At each centre the sharpest bend has been smoothed for `near` years and the widest for `far`.
    The knots reach as far as `whole` years can go from the start, the centres and `covered`.
    """
    unit = 1 if motion.lognormal else max(abs(motion.start), 1e-4)
    vol_high = max(motion.vol_high, 1e-4 * unit)
    reach = _RANGE * vol_high * np.sqrt(whole) + motion.growth_range * whole
    fine = (
        max(motion.vol_low, vol_high * np.clip((16 / spans) ** 2, 0.004, 0.1))
        * np.sqrt(near)
        * np.ones(len(centres))
    )
    wide = (vol_high * np.sqrt(far) + motion.growth_range * far) * np.ones(len(centres))
    anchors = np.array([start, *centres, *covered])
    if motion.lognormal:
        centres = np.log(np.where(centres > 0, centres, start))
        anchors = np.log(anchors[anchors > 0])
        reach += vol_high**2 * whole / 2
    breaks = _equidistribute(
        centres, fine, wide, anchors.min() - reach, anchors.max() + reach, spans
    )
    return np.pad(np.exp(breaks) if motion.lognormal else breaks, 3, mode="edge")


def with_corners(knots: Floats, corners: Floats, repeats: int) -> Floats:
    """Replace the inner knot nearest to each corner in range by a repeated one on the corner."""
    inner, corners = knots[4:-4], corners[(corners > knots[0]) & (corners < knots[-1])]
    corners = corners[np.diff(corners, prepend=-np.inf) > 1e-9 * np.abs(corners)]
    for corner in corners[: len(inner)]:
        inner = np.delete(inner, np.abs(inner - corner).argmin())
    return np.sort(np.concatenate([knots[:4], inner, np.repeat(corners, repeats), knots[-4:]]))


def spread_over(knots: Floats, quantiles: Floats) -> Floats:
    """Levels of the underlying that give every span the same share of the quantiles."""
    breaks = np.unique(knots)
    return np.interp(quantiles, np.linspace(0, 1, len(breaks)), breaks)


def _equidistribute(
    centres: Floats, fine: Floats, wide: Floats, low: float, high: float, spans: int
) -> Floats:
    probes = (centres[:, None] + fine[:, None] * _PROBES).ravel()
    probes = np.union1d(probes[(probes > low) & (probes < high)], [low, high])
    distance = np.abs((probes[1:] + probes[:-1])[:, None] / 2 - centres)
    spacing = (np.hypot(fine, distance / 2) * (1 + (distance / (3 * wide)) ** 2)).min(axis=1)
    mass = np.append(0, np.cumsum(np.diff(probes) / spacing))
    share = (1 - _EVEN_SHARE) * mass / mass[-1] + _EVEN_SHARE * (probes - low) / (high - low)
    return np.interp(np.linspace(0, 1, spans + 1), share, probes)
