"""The keys of the `contract` table that say what happens before maturity."""

import math
from dataclasses import dataclass, replace

from dualvol.problem.calendar import Calendar, shown, years
from dualvol.problem.fields import Section, is_list
from dualvol.problem.fixings import (
    SAME_TIME,
    Levels,
    PastFixings,
    levels_of,
    read_past,
    read_schedule,
    times_of,
)
from dualvol.problem.spacing import spaced_like, why_spacing_is_unknown
from dualvol_engine.contracts.observations import (
    Average,
    Barrier,
    Barriers,
    Cliquet,
    Extreme,
    Observation,
    Variance,
)
from dualvol_engine.contracts.thresholds import margin

CONTINUOUS = "continuous"
LAST_PAYMENT = 101.0  # years: one after the longest maturity
_OBSERVED = ("final", "average", "maximum", "minimum", "cliquet", "variance")
_BARRIERS = ("up_and_out", "up_and_in", "down_and_out", "down_and_in")


@dataclass(frozen=True)
class Terms:
    observe: str | None  # None for the final level
    fixings: tuple[float, ...] | None  # those to come; None without path dependence
    past_fixings: PastFixings | None
    barriers: tuple[Barrier, ...] | None
    local_floor: float | None
    local_cap: float | None
    exercise: str | tuple[float, ...]
    payment: float | None = None
    continuous: bool | None = None  # whether the barriers are watched so; there are then no fixings

    @property
    def past_levels(self) -> tuple[float, ...]:
        return levels_of(self.past_fixings or ())

    @property
    def assumes_spacing(self) -> bool:
        """Whether past fixings are undated, though their times matter."""
        past = self.past_fixings or ()
        return self.observe == "variance" and bool(past) and not times_of(past)

    @property
    def past_times(self) -> tuple[float, ...]:
        """Empty if they are neither given nor needed."""
        if self.assumes_spacing:
            return spaced_like(self.fixings or (), len(self.past_levels))
        return times_of(self.past_fixings or ())

    def observation(self, level: float, gross: float) -> Observation:
        """`level` is today's, and `gross` sizes the margin on a barrier."""
        dates = self.fixings or (), self.past_levels
        if self.barriers:
            barriers = [
                replace(b, level=b.level + (-1 if b.above else 1) * margin(b.level, gross))
                for b in self.barriers
            ]
            return Barriers(*dates, barriers, bool(self.continuous))
        if self.observe in ("maximum", "minimum"):
            return Extreme(*dates, 1 if self.observe == "maximum" else -1)
        if self.observe == "cliquet":
            floor = -math.inf if self.local_floor is None else self.local_floor
            cap = math.inf if self.local_cap is None else self.local_cap
            return Cliquet(*dates, level, (floor, cap))
        if self.observe == "variance":
            return Variance(*dates, level, self.past_times)
        return Average(*dates) if self.observe == "average" else Observation()


NO_TERMS = Terms(None, None, None, None, None, None, "european")


def read_terms(section: Section, calendar: Calendar, levels: Levels) -> Terms:
    observe = section.choice("observe", _OBSERVED, "final")
    barriers = _read_barriers(section) if "barriers" in section else None
    if barriers and observe != "final":
        section.fail("barriers", f"go only with observe = 'final', not {observe!r}")
    payment = _read_payment(section, calendar)
    past = read_past(section, calendar, levels)
    may_settle_legs = payment is not None and times_of(past)
    if past and not (barriers or observe != "final" or may_settle_legs):
        section.fail("past_fixings", "have no effect without contract.observe or contract.barriers")
    fixings: tuple[float, ...] | None = None
    if continuous := is_continuous(section, "fixings"):
        fixings = ()
        if not barriers:
            section.fail("fixings", f"{CONTINUOUS!r} goes only with contract.barriers")
    elif "fixings" in section or barriers or observe != "final":
        fixings, past = read_schedule(section, calendar, past, levels)
        if fixings and not (past or any(fixings)):
            section.fail("fixings", "none is after today")
        if observe == "variance" and past:
            _check_life_is_known(section, calendar, past, fixings)

    floor, cap = (
        section.number(key) if key in section else None for key in ("local_floor", "local_cap")
    )
    for key in ("local_floor", "local_cap"):
        if key in section and observe != "cliquet":
            section.fail(key, "goes only with observe = 'cliquet'")
    if floor is not None and cap is not None and floor > cap:
        section.fail("local_floor", f"must be at most contract.local_cap, not {floor:.12g}")

    exercise: str | tuple[float, ...]
    if is_list(section.get("exercise", "european")):
        passed = calendar.dates_passed(section, "exercise")
        exercise = calendar.times(section, "exercise", passed)[passed:] or "european"
    else:
        exercise = section.choice("exercise", ("european", "american"), "european")
    return Terms(
        None if observe == "final" else observe,
        fixings,
        past or None,
        barriers,
        floor,
        cap,
        exercise,
        payment,
        continuous or None,
    )


def is_continuous(section: Section, key: str) -> bool:
    if not isinstance(given := section.table.get(key), str):
        return False
    if not section.is_word(key, CONTINUOUS):
        section.fail(
            key,
            f"expected a number of dates, a list of them, or {CONTINUOUS!r}, not {given!r:.60}",
        )
    return True


def _read_barriers(section: Section) -> tuple[Barrier, ...]:
    example = '{ kind = "up_and_out", level = 130 }'
    barriers = []
    for each in section.tables("barriers", ("kind", "level", "rebate"), 4, example):
        barrier = Barrier(each.choice("kind", _BARRIERS), each.number("level"))
        if (rebate := each.number("rebate", 0.0, low=0)) and barrier.knocks_in:
            each.fail("rebate", f"is paid on a knock-out, and this barrier is {barrier.kind}")
        barriers.append(replace(barrier, rebate=rebate or None))
    return tuple(barriers)


def _read_payment(section: Section, calendar: Calendar) -> float | None:
    if "payment" not in section:
        return None
    payment = years(section.path("payment"), section.get("payment"), calendar.today)
    if not max(calendar.end - SAME_TIME, 0) <= payment <= LAST_PAYMENT:
        section.fail(
            "payment",
            f"must be between the maturity, {calendar.named(calendar.end)}, and {LAST_PAYMENT:g} "
            f"years, not {shown(section.get('payment'))}",
        )
    return max(payment, calendar.end)


def _check_life_is_known(
    section: Section, calendar: Calendar, past: PastFixings, fixings: tuple[float, ...]
) -> None:
    """A variance is divided by the time from its first fixing to its last."""
    if len(past) + len(fixings) < 2:
        section.fail("past_fixings", "a variance needs two fixings, and there is only one in all")
    if not times_of(past) and (cause := why_spacing_is_unknown(fixings, len(past), calendar.today)):
        section.fail(
            "past_fixings",
            f"a variance per year needs their dates, which cannot be told, as {cause}. Give each "
            "as { time, level }, with a past date or negative years",
        )
