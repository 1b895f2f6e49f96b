"""The keys of the `contract` table that say what happens before maturity."""

from dataclasses import dataclass

from dualvol.problem.calendar import Calendar
from dualvol.problem.fields import Section, finite, is_list
from dualvol_engine.contracts.observations import Barrier

_OBSERVED = ("final", "average", "maximum", "minimum", "cliquet", "variance")
_BARRIERS = ("up_and_out", "up_and_in", "down_and_out", "down_and_in")
_MAX_PAST = 20_000


@dataclass(frozen=True)
class Terms:
    observe: str | None  # None for the final level
    fixings: tuple[float, ...] | None  # None without path dependence
    past_fixings: tuple[float, ...] | None
    barriers: tuple[Barrier, ...] | None
    local_floor: float | None
    local_cap: float | None
    exercise: str | tuple[float, ...]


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
    past = _read_past(section)
    if past and not (barriers or observe != "final"):
        section.fail("past_fixings", "have no effect without contract.observe or contract.barriers")
    if "fixings" in section or barriers or observe != "final":
        over = past and is_list(section.get("fixings")) and not len(section.get("fixings"))
        fixings = () if over else calendar.schedule(section, "fixings")
        if not (past and observe != "variance") and not any(fixings):
            section.fail("fixings", "none is after today")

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
        None if observe == "final" else observe, fixings, past, barriers, floor, cap, exercise
    )


def _read_past(section: Section) -> tuple[float, ...] | None:
    given, path = section.get("past_fixings", ()), section.path("past_fixings")
    if not is_list(given) or len(given) > _MAX_PAST:
        section.fail("past_fixings", f"expected a list of up to {_MAX_PAST:,} levels, oldest first")
    return (
        tuple(finite(f"{path}, entry {n}", each) for n, each in enumerate(given, start=1)) or None
    )
