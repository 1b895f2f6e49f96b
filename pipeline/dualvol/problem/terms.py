"""The keys of the `contract` table that say what happens before maturity."""

from dataclasses import dataclass

from dualvol.problem.calendar import Calendar
from dualvol.problem.fields import Section, is_list
from dualvol.problem.fixings import PastFixings, levels_of, read_past, read_to_come, times_of
from dualvol.problem.spacing import spaced_like, why_spacing_is_unknown
from dualvol_engine.contracts.observations import Barrier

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


def read_terms(section: Section, calendar: Calendar) -> Terms:
    observe = section.choice("observe", _OBSERVED, "final")
    barriers = fixings = None
    if "barriers" in section:
        tables = section.tables(
            "barriers", ("kind", "level"), 4, '{ kind = "up_and_out", level = 130 }'
        )
        barriers = tuple(
            Barrier(each.choice("kind", _BARRIERS), each.number("level")) for each in tables
        )
        if observe != "final":
            section.fail("barriers", f"go only with observe = 'final', not {observe!r}")
    past = read_past(section, calendar)
    if past and not (barriers or observe != "final"):
        section.fail("past_fixings", "have no effect without contract.observe or contract.barriers")
    if "fixings" in section or barriers or observe != "final":
        fixings = read_to_come(section, calendar, past)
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
        exercise = calendar.times(section, "exercise")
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
    )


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
