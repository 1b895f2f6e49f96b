"""The fixings behind a note's past dates: from `contract.past_fixings`, or else from the closes."""

import numpy as np

from dualvol.problem.autocall import AutocallSpec
from dualvol.problem.calendar import DAYS_A_YEAR, Calendar
from dualvol.problem.closes import Closes
from dualvol.problem.fields import Section
from dualvol.problem.fixings import SAME_TIME, Fixing, Levels, read_past, times_of
from dualvol.problem.standing import Standing, UnfixedError, standing
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats

_SAME_PRICE = 1e-4  # relative: a term sheet rounds its initial prices
_FURTHEST = 20.0  # times today's level, either way: a fixing beyond it is in another unit
_LONGEST_GAP = 7 / DAYS_A_YEAR  # between two closes that still watch a level


def read_note_fixings(
    contract: Section,
    note: AutocallSpec,
    underlying: Underlying,
    spot: Floats,
    calendar: Calendar,
    closes: Closes | None,
) -> tuple[Fixing, ...]:
    """Those that are given, and those closes that the note's state follows from."""
    own = note.measured(underlying)
    terms = {key for key, value in contract.get("autocall").items() if value is not None}
    given = read_past(contract, calendar, Levels(own, closes))
    if given and not times_of(given):
        contract.fail("past_fixings", "a note's need their dates: give each as { time, level }")
    fixings = [each for each in given if isinstance(each, Fixing)]
    _check(contract, note, fixings, float(own.level(spot)), own.is_rainbow)
    if (note.has_begun or fixings) and "initial" not in terms:
        contract.fail("autocall.initial", "required once the note has begun, as spots move")
    watched = None
    if closes and note.is_continuous and not note.knocked_in and "initial" in terms:
        watched = _Watched(contract, note, underlying, calendar, closes)
        fixings = _merged(fixings, watched.lowest())
    wanted = [each for each in sorted({*note.dates, *note.knock_in_times}) if each < 0]
    offered = [(time, closes.on(time)) for time in wanted] if closes else []
    offers = [Fixing(time, float(own.level(at))) for time, at in offered if at is not None]
    try:
        found = standing(note, underlying, _merged(fixings, offers))
    except UnfixedError as error:
        key = "dates" if error.time in note.dates else "knock_in_dates"
        contract.fail(
            f"autocall.{key}", Levels(own, closes).missing(contract, calendar, error.time)
        )
    _check_called(contract, note, found, calendar)
    if watched and found.knocked_in is None and "knocked_in" not in terms:
        watched.check_gaps(found.ended or 0.0)
    used = {each.time for each in found.days}
    return tuple(_merged(fixings, [each for each in offers if each.time in used]))


def _merged(first: list[Fixing], second: list[Fixing]) -> list[Fixing]:
    by_time = {round(each.time, 8): each for each in (*second, *first)}
    return [by_time[time] for time in sorted(by_time)]


def _check(
    contract: Section, note: AutocallSpec, fixings: list[Fixing], today: float, relative: bool
) -> None:
    unit = "a fraction of its initial level" if relative else "in the unit of the prices"
    for number, each in enumerate(fixings, start=1):
        if not today / _FURTHEST < each.level < today * _FURTHEST:
            contract.fail(
                f"past_fixings[{number}].level",
                f"is {each.level:.12g}, and the underlying is at {today:.6g} today. Give it "
                f"{unit}, or list each asset's price",
            )
        if note.strike_date is not None and each.time < note.strike_date:
            contract.fail(f"past_fixings[{number}].time", "is before the note's strike_date")


class _Watched:
    """The closes since a note began, for a knock-in that is watched continuously."""

    def __init__(
        self,
        contract: Section,
        note: AutocallSpec,
        underlying: Underlying,
        calendar: Calendar,
        closes: Closes,
    ) -> None:
        self.contract = contract
        self.calendar = calendar
        times, prices = closes.before_today()
        levels = note.measured(underlying).level(prices)
        below = note.contract(underlying).watches[0].is_beyond(levels)
        struck = np.all(np.abs(prices / note.initial - 1) < _SAME_PRICE, axis=1)
        self.start = self._start(times[struck & (times < note.dates[0])], times[below], note)
        since = times >= self.start
        self.times = times[since]
        self.levels = levels[since]
        self.below = below[since]

    def _start(self, struck: Floats, below: Floats, note: AutocallSpec) -> float:
        """The strike date, or else the day on which the closes were the initial prices."""
        if note.strike_date is not None:
            return note.strike_date
        earliest, latest = struck[[0, -1]] if len(struck) else (-np.inf, min(note.dates[0], 0.0))
        for time in below[(earliest < below) & (below < latest)][-1:]:
            self.contract.fail(
                "autocall.strike_date",
                "required, as market.history is below the knock-in on "
                f"{self.calendar.named(time)}, and does not show whether the note had begun",
            )
        return float(latest)

    def lowest(self) -> list[Fixing]:
        """The first that knocks in, or else the lowest."""
        if not len(self.times):
            return []
        at = self.below.argmax() if self.below.any() else self.levels.argmin()
        return [Fixing(float(self.times[at]), float(self.levels[at]))]

    def check_gaps(self, end: float) -> None:
        times = np.hstack([self.start, self.times[self.times < end], end])
        for at in np.flatnonzero(np.diff(times) > _LONGEST_GAP + SAME_TIME)[:1]:
            first, last = map(self.calendar.named, times[at : at + 2])
            self.contract.fail(
                "autocall.knock_in_dates",
                f"is continuous, but market.history has no prices between {first} and {last}. Give "
                "them, or say what happened in knocked_in",
            )


def _check_called(
    contract: Section, note: AutocallSpec, found: Standing, calendar: Calendar
) -> None:
    if note.called is not None and found.ended is not None and found.ended < note.called:
        contract.fail(
            "autocall.called",
            f"the note had been triggered before, on {calendar.named(found.ended)}",
        )
