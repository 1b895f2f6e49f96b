"""Where a grid's nodes go: where paths can be, and closest where the value bends most."""

import numpy as np
import scipy

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.training import SAMPLED

_COVERED = 4.5  # of the highest deviation to date
_FADING = 2.2  # of the same: nodes thin out over this distance from the forward
_SPACING = 22.0  # in the deviations to a corner's date, times the most nodes that are allowed
_GROWTH = 0.4  # of a corner's deviation, with the distance from it
_STEEPEST = 0.55  # the most that the spacing changes, over the distance
_EARLY = 0.7  # the weight of a corner before maturity, which is seldom as large
_FEWEST = 12
_LEAST_SPREAD = 0.1  # of the highest volatility: even an asset that has none gets a range
_SAMPLES = 801
_NEAREST = 8  # corners, which get samples of their own


def grid_nodes(schedule: Schedule, date: int, most: int) -> Floats:
    """(asset, node), in log prices after the date's dividend."""
    market, times, contract = schedule.trade.market, schedule.times, schedule.contract
    now, overall = times[date], schedule.trade.overall
    wild = np.maximum(market.over(0, now).vol_max, _LEAST_SPREAD * overall.vol_max.max() + 1e-4)
    spread = np.sqrt(wild**2 * now + SAMPLED.head_start * times[-1] * overall.vol_max**2 + 1e-6)
    paid = sum(each for earlier, each in schedule.dividends.items() if earlier <= date)
    top = np.log(market.spot * market.growth(0, now))
    bottom = top + np.log(np.maximum(1 - 2 * paid / market.spot, 0.05)) - wild**2 * now / 2
    xs = np.linspace(bottom - _COVERED * spread, top + _COVERED * spread, _SAMPLES)
    centres, widths, weights = [], [], []
    for later, levels in _corner_dates(schedule, date).items():
        years, ahead = times[later] - now, market.over(now, times[later])
        vols = np.sqrt(np.maximum(ahead.vol_min, ahead.vol_max / 4) * ahead.vol_max) + 1e-4
        due = sum(each for own, each in schedule.dividends.items() if date < own <= later)
        for level in levels:
            centre = np.log(np.where(np.isnan(level), market.spot, level) + due)
            centres.append(centre - (ahead.carry - vols**2 / 2) * years)
            widths.append(vols * np.sqrt(years))
            weights.append(~np.isnan(level) * (1.0 if later == schedule.steps else _EARLY))
    # A corner can be far narrower than the samples are apart.
    near = [
        c + np.sinh(np.linspace(-4, 4, 41))[:, None] * w
        for c, w in zip(centres, widths, strict=True)
    ][:_NEAREST]
    xs = np.sort(np.clip(np.vstack([xs, *near]), xs[0], xs[-1]), axis=0)
    density = np.broadcast_to(1 / spread, xs.shape)
    for centre, width, weight in zip(centres, widths, weights, strict=True):
        density = np.maximum(density, weight / np.hypot(width, _GROWTH * (xs - centre)))
    away = np.maximum(np.maximum(xs - top, bottom - xs), 0) / (_FADING * spread)
    spacings = _SPACING / most * (1 + away**2) / density
    count = int(np.clip(_ranks(xs, spacings)[-1].max() + 2, min(_FEWEST, most), most))
    count = count if contract.underlying.is_rainbow else most  # its corners are along no axis
    low, high = np.full(market.assets, -5.0), np.full(market.assets, 5.0)
    for _ in range(12):  # each asset's spacings are scaled to give that many
        middle = (low + high) / 2
        ranks = _ranks(xs, np.exp(middle) * spacings)
        many = ranks[-1] > count - 1
        low, high = np.where(many, middle, low), np.where(many, high, middle)
    shares = np.linspace(0, 1, count)
    return np.array([np.interp(shares * r[-1], r, x) for r, x in zip(ranks.T, xs.T, strict=True)])


def _corner_dates(schedule: Schedule, date: int) -> dict[int, list[Floats]]:
    """The prices by the date on which each is next a corner, and all those at maturity."""
    found, seen = dict[int, list[Floats]](), set[bytes]()
    for later, time in schedule.own_times.items():
        corners = schedule.contract.asset_corners(time)
        new = [each for each in corners if each.tobytes() not in seen or later == schedule.steps]
        if later > date and new:
            found[later] = new
            seen.update(each.tobytes() for each in new)
    return found


def _ranks(xs: Floats, spacings: Floats) -> Floats:
    """How many nodes are below each x. Spacings that changed quickly would make a spline ring."""
    slope = _STEEPEST * xs
    spacings = np.minimum.accumulate(spacings - slope) + slope
    spacings = np.minimum.accumulate((spacings + slope)[::-1])[::-1] - slope
    return np.asarray(scipy.integrate.cumulative_trapezoid(1 / spacings, xs, axis=0, initial=0))
