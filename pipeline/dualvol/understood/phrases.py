"""Numbers and times in a sentence."""

import datetime
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dualvol.problem.calendar import date_of
from dualvol.problem.labels import significant

_MOST_LISTED = 6


def number(value: float) -> str:
    return f"{value:,.12g}"


def percent(value: float) -> str:
    return f"{significant(100 * value, 4)}%"


def exact_percent(value: float) -> str:
    """For a contract's terms, which are ticked digit by digit."""
    return f"{significant(100 * value, 10)}%"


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


def when(time: float, today: datetime.date | None) -> str:
    if date := date_of(time, today):
        return f"on {date}"
    length = f"{abs(time):.6g} year{'s' * (abs(time) != 1)}"
    return "today" if time == 0 else f"in {length}" if time > 0 else f"{length} ago"


def schedule(times: Sequence[float], today: datetime.date | None, noun: str = "date") -> str:
    dates = [date_of(each, today) for each in times]
    if not times:
        return f"no {noun} to come"
    years = listed([f"{each:.4g}" for each in times]) + " years"
    shown = listed(list(map(str, dates))) if all(dates) else f"at {years}"
    return f"{len(times):,} {noun}{'s' * (len(times) > 1)} ({shown})"
