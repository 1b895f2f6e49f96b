"""The keys `fixings` and `past_fixings`: a schedule, and the part of it that is already known."""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dualvol.problem.calendar import Calendar, shown
from dualvol.problem.fields import Section, finite, is_list

_MAX_PAST = 20_000
_SAME_TIME = 1e-8  # years: times this close are one time, rounded in two ways


@dataclass(frozen=True)
class Fixing:
    time: float  # years from today: zero or less
    level: float


PastFixings = tuple[Fixing, ...] | tuple[float, ...]  # oldest first: all dated, or levels alone


def times_of(past: PastFixings) -> tuple[float, ...]:
    """Empty if they are undated."""
    return tuple(each.time for each in past if isinstance(each, Fixing))


def levels_of(past: PastFixings) -> tuple[float, ...]:
    return tuple(each.level if isinstance(each, Fixing) else each for each in past)


def read_past(section: Section, calendar: Calendar) -> PastFixings:
    given = section.get("past_fixings", ())
    if not is_list(given) or len(given) > _MAX_PAST:
        section.fail(
            "past_fixings",
            f"expected a list of up to {_MAX_PAST:,} tables of {{ time, level }}, or of levels, "
            "oldest first",
        )
    dated = [isinstance(each, Mapping) for each in given]
    if not any(dated):
        path = section.path("past_fixings")
        return tuple(finite(f"{path}, entry {n}", each) for n, each in enumerate(given, start=1))
    if not all(dated):
        section.fail(
            "past_fixings",
            f"entry {dated.index(True) + 1} is a table of {{ time, level }} and entry "
            f"{dated.index(False) + 1} is not; date all of them or none",
        )
    past = list[Fixing]()
    for number, each in enumerate(given, start=1):
        entry = Section(section.path(f"past_fixings[{number}]"), each, ("time", "level"))
        time = calendar.past_time(entry, "time")
        if past and time <= past[-1].time + _SAME_TIME:
            entry.fail(
                "time",
                f"{shown(entry.get('time'))} is not after the one before it; give each fixing "
                "once, oldest first",
            )
        past.append(Fixing(time, entry.number("level")))
    return tuple(past)


def read_to_come(section: Section, calendar: Calendar, past: PastFixings) -> tuple[float, ...]:
    """The times of `fixings` that have no level yet. Today's has one if a past fixing says so."""
    given = section.get("fixings")
    if is_list(given) and not len(given) and (past or "payoff" in section):
        return ()  # a user's payoff has its past in its starting state
    schedule = calendar.schedule(section, "fixings", most_past=_MAX_PAST)
    fixed = times_of(past)
    first_to_come = bisect.bisect_right if 0 in fixed else bisect.bisect_left
    count = first_to_come(schedule, 0)
    _check_agreement(section, schedule[:count], fixed)
    return schedule[count:]


def _check_agreement(section: Section, scheduled: Sequence[float], fixed: Sequence[float]) -> None:
    """From its first date to today, the schedule and the past fixings must have the same times.

    Earlier fixings are free, as the start of a first return is often not on the schedule.
    """
    for at, time in enumerate(scheduled):
        if not _is_among(time, fixed):
            section.fail(
                "fixings",
                f"entry {at + 1}, {shown(list(section.get('fixings'))[at])}, is before today, so "
                f"{section.path('past_fixings')} needs a {{ time, level }} for it",
            )
    for at, time in enumerate(fixed if scheduled else ()):
        if time > scheduled[0] and not _is_among(time, scheduled):
            given = list(section.get("past_fixings"))[at]["time"]
            section.fail(
                f"past_fixings[{at + 1}].time",
                f"{shown(given)} is not among {section.path('fixings')}, which begin before it",
            )


def _is_among(time: float, times: Sequence[float]) -> bool:
    at = bisect.bisect_left(times, time - _SAME_TIME)
    return at < len(times) and times[at] <= time + _SAME_TIME
