"""Times, given in years or as dates."""

import datetime
import itertools
import re
from typing import Any

import numpy as np

from dualvol.errors import InputError
from dualvol.problem.fields import Section, finite, is_list

DAYS_A_YEAR = 365  # ACT/365F
MAX_DATES = 2000  # to come
MAX_PAST = 20_000
_SAME_TIME = 1e-8  # of the maturity: times this close are one time, rounded in two ways


def as_date(path: str, value: Any) -> datetime.date | None:
    """None if the value is nothing like a date."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        try:
            return datetime.date.fromisoformat(value)
        except ValueError as error:
            raise InputError(f"{path}: {value!r} is not a date: {error}") from None
    if isinstance(value, datetime.datetime):
        if value != value or value.time() != datetime.time():  # pandas's NaT differs from itself
            raise InputError(f"{path}: expected a date with no time of day, not {value}")
        return value.date()
    return value if isinstance(value, datetime.date) else None


def read_today(market: Section) -> datetime.date | None:
    if "date" not in market:
        return None
    today = as_date(market.path("date"), market.get("date"))
    if today is None:
        market.fail("date", f"expected a date such as 2027-01-04, not {market.get('date')!r:.60}")
    return today


def years(path: str, value: Any, today: datetime.date | None, allow_past: bool = False) -> float:
    date = as_date(path, value)
    if date is None:
        if isinstance(value, str):
            raise InputError(
                f"{path}: expected years or a date such as 2027-01-04, not {value!r:.60}"
            )
        return finite(path, value)
    if today is None:
        raise InputError(f"{path}: {date} is a date, so market.date must give today's")
    if date < today and not allow_past:
        raise InputError(f"{path}: {date} is before today, {today}")
    return (date - today).days / DAYS_A_YEAR


def date_of(time: float, today: datetime.date | None) -> datetime.date | None:
    """If the time is a whole number of days from a known day."""
    days = time * DAYS_A_YEAR
    if today is None or abs(days - round(days)) > 1e-4:
        return None
    try:
        return today + datetime.timedelta(round(days))
    except OverflowError:
        return None


def shown(value: Any) -> str:
    date = as_date("", value)
    return f"{float(value):.12g}" if date is None else str(date)


class Calendar:
    """Reads times from today to an end. One within rounding of an earlier one becomes that."""

    def __init__(self, today: datetime.date | None, end: float, end_name: str = "") -> None:
        self.today = today
        self.end = end
        self._known = np.array([0.0, end])
        self._end_name = end_name or f"the maturity, {end:.12g}"

    def named(self, time: float) -> str:
        """For a message."""
        return str(date_of(time, self.today) or f"{time:.12g}")

    def time(self, section: Section, key: str, allow_past: bool = False) -> float:
        """Only a date can be past: negative years are more likely a slip."""
        given = section.get(key)
        time = self._snapped(years(section.path(key), given, self.today, allow_past))
        if time > self.end or (time < 0 and as_date("", given) is None):
            section.fail(
                key, f"must be between 0 and {self._end_name}, not {shown(section.get(key))}"
            )
        return time

    def past_time(self, section: Section, key: str) -> float:
        """Today counts."""
        time = years(section.path(key), section.get(key), self.today, allow_past=True)
        if (time := self._snapped(time)) > 0:
            section.fail(
                key,
                f"{shown(section.get(key))} is after today; give a past date, or negative years",
            )
        return time

    def times(self, section: Section, key: str, most_past: int = 0) -> tuple[float, ...]:
        """Up to `most_past` of them may be before today."""
        given = section.get(key)
        times = list[float]()
        if not is_list(given):
            section.fail(key, f"expected a list of times or dates, not {given!r:.60}")
        wrong_count = f"expected 1 to {MAX_DATES:,} times, not {len(given):,}"
        if not 1 <= len(given) <= MAX_DATES + most_past:
            section.fail(key, wrong_count)
        for number, each in enumerate(given, start=1):
            path = f"{section.path(key)}, entry {number}"
            time = self._snapped(years(path, each, self.today, allow_past=most_past > 0))
            if time > self.end or (time < 0 and number > most_past):
                section.fail(
                    key, f"entry {number}, {shown(each)}, is not between 0 and {self._end_name}"
                )
            if times and time <= times[-1]:
                section.fail(key, f"entry {number}, {shown(each)}, is not after the one before it")
            times.append(time)
            if len(times) > MAX_DATES and times[-1 - MAX_DATES] >= 0:
                section.fail(key, wrong_count)
        return tuple(times)

    def dates_passed(self, section: Section, key: str) -> int:
        """For `most_past`, where only dates may be past: how many the list starts with."""
        given = section.get(key)
        is_past = (
            self.today and (date := as_date(section.path(key), each)) and date < self.today
            for each in (given if is_list(given) else ())
        )
        return sum(1 for _ in itertools.takewhile(bool, itertools.islice(is_past, MAX_PAST)))

    def schedule(self, section: Section, key: str, most_past: int = 0) -> tuple[float, ...]:
        """A list of times, or a number of even ones that end at the end."""
        if is_list(section.get(key)):
            return self.times(section, key, most_past)
        count = section.count(key, 1, MAX_DATES) or 1
        if self.end < 0 or (self.end == 0 and count > 1):
            section.fail(key, "none is after today")
        return tuple(map(self._snapped, np.linspace(0, self.end, count + 1)[1:].tolist()))

    def _snapped(self, time: float) -> float:
        nearest = float(self._known[np.abs(self._known - time).argmin()])
        if abs(nearest - time) <= _SAME_TIME * abs(self.end):
            return nearest
        if time > 0:  # only those to come go on the grid
            self._known = np.append(self._known, time)
        return time
