"""Where a grid's nodes go: where paths can be, and closest where the value is most curved."""

from collections.abc import Iterable

import numpy as np
import scipy

from dualvol_engine.bases.spread import SAMPLED
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.trades.schedule import Schedule

_COVERED = 4.5  # of the highest deviation to date
_FADING = 2.2  # of the same: nodes thin out over this distance from the forward
_SPACING = 22.0  # in the deviations to a kink's date, times the most nodes that are allowed
_GROWTH = 0.4  # of a kink's deviation, with the distance from it
_STEEPEST = 0.55  # the most that the spacing changes, over the distance
# The nodes for a later date's jump fall as this power of the time to it. Their error goes as
# nodes⁻⁴ / time and their cost as nodes³.
_SMOOTHING = 1 / 6
_FEWEST = 12
_LEAST_SPREAD = 0.1  # of the highest volatility: even an asset that has none gets a range
_SAMPLES = 801
_NEAREST = 8  # kinks, which get samples of their own


def grid_nodes(schedule: Schedule, date: int, most: int) -> Floats:
    """(asset, node), in log prices after the date's dividend."""
    market = schedule.trade.market
    times = schedule.times
    contract = schedule.contract
    now = times[date]
    overall = schedule.trade.overall
    high_vol = np.maximum(market.over(0, now).vol_max, _LEAST_SPREAD * overall.vol_max.max() + 1e-4)
    head_start = SAMPLED.head_start * times[-1] * overall.vol_max**2
    spread = np.sqrt(high_vol**2 * now + head_start + 1e-6)
    paid = sum(each for earlier, each in schedule.dividends.items() if earlier <= date)
    top = np.log(market.spot * market.growth(0, now))
    bottom = top + np.log(np.maximum(1 - 2 * paid / market.spot, 0.05)) - high_vol**2 * now / 2
    xs = np.linspace(bottom - _COVERED * spread, top + _COVERED * spread, _SAMPLES)
    centres = []
    widths = []
    weights = []
    kink_dates = _kink_dates(schedule, date)
    for kink_date, levels in kink_dates.items():
        years = times[kink_date] - now
        ahead = market.over(now, times[kink_date])
        vols = np.sqrt(np.maximum(ahead.vol_min, ahead.vol_max / 4) * ahead.vol_max) + 1e-4
        due = sum(each for own, each in schedule.dividends.items() if date < own <= kink_date)
        for level in levels:
            centre = np.log(np.where(np.isnan(level), market.spot, level) + due)
            centres.append(centre - (ahead.carry - vols**2 / 2) * years)
            widths.append(vols * np.sqrt(years))
            weights.append(~np.isnan(level) * _weight(schedule, kink_date))
    # A kink can be far narrower than the samples are apart.
    offsets = np.sinh(np.linspace(-4, 4, 41))[:, None]
    near = [c + offsets * w for c, w in zip(centres, widths, strict=True)][:_NEAREST]
    xs = np.sort(np.clip(np.vstack([xs, *near]), xs[0], xs[-1]), axis=0)
    density = np.broadcast_to(1 / spread, xs.shape)
    for centre, width, weight in zip(centres, widths, weights, strict=True):
        density = np.maximum(density, weight / np.hypot(width, _GROWTH * (xs - centre)))
    away = np.maximum(np.maximum(xs - top, bottom - xs), 0) / (_FADING * spread)
    spacings = _SPACING / most * (1 + away**2) / density
    allowed = most * _share_of_nodes(schedule, date, kink_dates)
    count = int(max(min(_ranks(xs, spacings)[-1].max() + 2, allowed), min(_FEWEST, most)))
    count = count if contract.underlying.is_rainbow else most  # its kinks are along no axis
    low = np.full(market.assets, -5.0)
    high = np.full(market.assets, 5.0)
    for _ in range(12):  # bisect on the log of each asset's scale of spacing, for `count` nodes
        middle = (low + high) / 2
        ranks = _ranks(xs, np.exp(middle) * spacings)
        many = ranks[-1] > count - 1
        low = np.where(many, middle, low)
        high = np.where(many, high, middle)
    shares = np.linspace(0, 1, count)
    return np.array([np.interp(shares * r[-1], r, x) for r, x in zip(ranks.T, xs.T, strict=True)])


def _share_of_nodes(schedule: Schedule, date: int, kink_dates: Iterable[int]) -> float:
    """What the next contract date deserves, or a later one that has more at stake and is near."""
    following = schedule.following(date)
    years = schedule.times - schedule.times[date]
    return max(
        _weight(schedule, each) * float(years[following] / years[each]) ** _SMOOTHING
        for each in (following, *kink_dates)
    )


def _weight(schedule: Schedule, date: int) -> float:
    """What a date's kinks deserve of the most nodes. A cubic's error goes as its spacing⁴."""
    return float(schedule.stakes.get(date, 1.0) ** 0.25)


def _kink_dates(schedule: Schedule, date: int) -> dict[int, list[Floats]]:
    """The prices by the date on which each is next a kink, and all those at maturity."""
    found = dict[int, list[Floats]]()
    seen = set[bytes]()
    for kink_date, time in schedule.own_times.items():
        kinks = schedule.contract.asset_kinks(time)
        new = [k for k in kinks if k.tobytes() not in seen or kink_date == schedule.steps]
        if kink_date > date and new:
            found[kink_date] = new
            seen.update(each.tobytes() for each in new)
    return found


def _ranks(xs: Floats, spacings: Floats) -> Floats:
    """How many nodes are below each x. Spacings that changed quickly would make a spline ring."""
    slope = _STEEPEST * xs
    spacings = np.minimum.accumulate(spacings - slope) + slope
    spacings = np.minimum.accumulate((spacings + slope)[::-1])[::-1] - slope
    return np.asarray(scipy.integrate.cumulative_trapezoid(1 / spacings, xs, axis=0, initial=0))
