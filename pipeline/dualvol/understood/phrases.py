"""Numbers and times in a sentence."""

import datetime
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dualvol.problem.calendar import DAYS_A_YEAR

_MOST_LISTED = 6


def number(value: float) -> str:
    return f"{value:,.8g}"


def percent(value: float) -> str:
    return f"{100 * value:.4g}%"


def listed(items: Sequence[str]) -> str:
    """A long list loses its middle."""
    if len(items) > _MOST_LISTED:
        items = [*items[:3], "...", items[-1]]
        return ", ".join(items)
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def span(values: ArrayLike, as_percent: bool = True) -> str:
    """One value, or the least and the greatest."""
    shown = percent if as_percent else "{:.4g}".format
    return " to ".join(dict.fromkeys(map(shown, (np.min(values), np.max(values)))))


def date_of(time: float, today: datetime.date | None) -> datetime.date | None:
    """If the time is a whole number of days from a known day."""
    days = time * DAYS_A_YEAR
    if today is None or abs(days - round(days)) > 1e-4:
        return None
    return today + datetime.timedelta(round(days))


def when(time: float, today: datetime.date | None) -> str:
    if date := date_of(time, today):
        return f"on {date}"
    return "today" if time == 0 else f"in {time:.6g} year{'s' * (time != 1)}"


def schedule(times: Sequence[float], today: datetime.date | None, noun: str = "date") -> str:
    dates = [date_of(each, today) for each in times]
    if not times:
        return f"no {noun} to come"
    years = listed([f"{each:.4g}" for each in times]) + " years"
    shown = listed(list(map(str, dates))) if all(dates) else f"at {years}"
    return f"{len(times):,} {noun}{'s' * (len(times) > 1)} ({shown})"
