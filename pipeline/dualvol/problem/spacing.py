"""When undated past fixings were, if those to come can tell. A variance per year needs to know."""

import datetime
from collections.abc import Sequence

import numpy as np

from dualvol.problem.calendar import DAYS_A_YEAR, date_of

# A share of the trade's life, and so of its variance. It lets through years typed to a few
# decimals, and the unequal months of a schedule that has some way to run.
_MOST_DOUBT = 0.01
_WEEKDAY_SPACING = 7 / 5 / DAYS_A_YEAR
_LONG_WEEKEND = 4  # days from one trading day to the next
_SATURDAY = 5


def spaced_like(fixings: Sequence[float], count: int) -> tuple[float, ...]:
    """The times of that many past fixings, as far apart as the two or more to come."""
    spacing = float(np.diff(fixings).mean())
    latest = min(fixings[0] - spacing, 0.0)
    return tuple(latest - spacing * back for back in reversed(range(count)))


def why_spacing_is_unknown(
    fixings: Sequence[float], count: int, today: datetime.date | None
) -> str | None:
    """None if `spaced_like` can be trusted for that many past fixings."""
    if len(fixings) < 2:
        return "only one fixing is to come" if fixings else "no fixing is to come"
    span = fixings[-1] - fixings[0]
    spacing = span / (len(fixings) - 1)
    even = np.linspace(fixings[0], fixings[-1], len(fixings))
    if np.abs(even - fixings).max() > _MOST_DOUBT * span:
        return "the fixings to come are uneven"
    life = span + count * spacing
    if fixings[0] - spacing > _MOST_DOUBT * life:
        return "the next fixing is further off than those to come are apart"
    usual = _calendar_spacing(fixings, today) or spacing
    if count * abs(usual - spacing) > _MOST_DOUBT * life:
        return "the fixings to come fall by trading days or by months, which vary in length"
    return None


def _calendar_spacing(fixings: Sequence[float], today: datetime.date | None) -> float | None:
    """In the long run, if the dates look daily or monthly. A few of those can be even by chance."""
    dates = [date for each in fixings if (date := date_of(each, today))]
    if len(dates) < len(fixings):
        return None
    days = (dates[-1] - dates[0]).days / (len(dates) - 1)
    if days <= _LONG_WEEKEND and all(each.weekday() < _SATURDAY for each in dates):
        return _WEEKDAY_SPACING
    month_ends = all((each + datetime.timedelta(1)).day == 1 for each in dates)
    if month_ends or len({each.day for each in dates}) == 1:
        return round(12 * days / DAYS_A_YEAR) / 12
    return None
