"""The keys `fixings` and `past_fixings`: a schedule, and the part of it that is already known."""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dualvol.problem.calendar import MAX_PAST, Calendar, shown
from dualvol.problem.closes import Closes
from dualvol.problem.fields import Section, finite, is_list
from dualvol_engine.contracts.underlying import Underlying

SAME_TIME = 1e-8  # years: times this close are one time, rounded in two ways


@dataclass(frozen=True)
class Fixing:
    time: float  # years from today: zero or less
    level: float


PastFixings = tuple[Fixing, ...] | tuple[float, ...]  # oldest first: all dated, or levels alone


@dataclass(frozen=True)
class Levels:
    """Turns the assets' past prices into the underlying's."""

    underlying: Underlying | None  # None for a user's payoff
    closes: Closes | None

    def read(self, entry: Section) -> float:
        if self.underlying is None or not is_list(entry.get("level")):
            return entry.number("level")
        prices = entry.per_asset("level", len(self.underlying.weights))
        if self.underlying.kind != "basket":
            entry.require_all("level", prices, prices > 0, "must be positive")
        return float(self.underlying.level(prices))

    def close(self, time: float) -> float | None:
        if self.underlying is None or self.closes is None:
            return None
        prices = self.closes.on(time)
        return None if prices is None else float(self.underlying.level(prices))

    def missing(self, section: Section, calendar: Calendar, time: float) -> str:
        """The cause, for a past time that has no level."""
        return f"{calendar.named(time)} {self.need(section)}"

    def need(self, section: Section) -> str:
        return (
            f"is before today, so {section.path('past_fixings')} needs a {{ time, level }} for it"
            + "; market.history has no close then" * bool(self.closes)
        )


def times_of(past: PastFixings) -> tuple[float, ...]:
    """Empty if they are undated."""
    return tuple(each.time for each in past if isinstance(each, Fixing))


def levels_of(past: PastFixings) -> tuple[float, ...]:
    return tuple(each.level if isinstance(each, Fixing) else each for each in past)


def read_past(section: Section, calendar: Calendar, levels: Levels) -> PastFixings:
    given = section.get("past_fixings", ())
    if not is_list(given) or len(given) > MAX_PAST:
        section.fail(
            "past_fixings",
            f"expected a list of up to {MAX_PAST:,} tables of {{ time, level }}, or of levels, "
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
        if past and time <= past[-1].time + SAME_TIME:
            entry.fail(
                "time",
                f"{shown(entry.get('time'))} is not after the one before it; give each fixing "
                "once, oldest first",
            )
        past.append(Fixing(time, levels.read(entry)))
    return tuple(past)


def read_schedule(
    section: Section, calendar: Calendar, past: PastFixings, levels: Levels
) -> tuple[tuple[float, ...], PastFixings]:
    """The times of `fixings` that have no level yet, and the past fixings with any closes that
    complete them. Today's has a level if a past fixing says so."""
    given = section.get("fixings")
    if is_list(given) and not len(given) and (past or "payoff" in section):
        return (), past  # a user's payoff has its past in its starting state
    schedule = calendar.schedule(section, "fixings", most_past=MAX_PAST)
    fixed = times_of(past)
    first_to_come = bisect.bisect_right if 0 in fixed else bisect.bisect_left
    count = first_to_come(schedule, 0)
    dated = [each for each in past if isinstance(each, Fixing)]
    for at, time in enumerate(schedule[:count]):
        if _is_among(time, fixed):
            continue
        if (past and not fixed) or (level := levels.close(time)) is None:
            entry = f"entry {at + 1}, {shown(list(given)[at])}"
            section.fail("fixings", f"{entry}, {levels.need(section)}")
        dated.append(Fixing(time, level))
    _check_on_schedule(section, schedule[:count], fixed)
    return schedule[count:], tuple(sorted(dated, key=lambda each: each.time)) or past


def _check_on_schedule(
    section: Section, scheduled: Sequence[float], fixed: Sequence[float]
) -> None:
    """Earlier fixings are free, as the start of a first return is often not on the schedule."""
    for at, time in enumerate(fixed if scheduled else ()):
        if time > scheduled[0] and not _is_among(time, scheduled):
            given = list(section.get("past_fixings"))[at]["time"]
            section.fail(
                f"past_fixings[{at + 1}].time",
                f"{shown(given)} is not among {section.path('fixings')}, which begin before it",
            )


def _is_among(time: float, times: Sequence[float]) -> bool:
    at = bisect.bisect_left(times, time - SAME_TIME)
    return at < len(times) and times[at] <= time + SAME_TIME
