"""The keys of the `contract` table that say what happens before maturity."""

from dataclasses import dataclass

import numpy as np

from dualvol.problem.fields import Section, finite, is_list
from dualvol_engine.contracts.observations import Barrier

_OBSERVED = ("final", "average", "maximum", "minimum", "cliquet", "variance")
_BARRIERS = ("up_and_out", "up_and_in", "down_and_out", "down_and_in")
_MAX_DATES = 2000
_SAME_TIME = 1e-8  # of the maturity: a date this close to it is the maturity, rounded


@dataclass(frozen=True)
class Terms:
    observe: str | None  # None for the final level
    fixings: tuple[float, ...] | None
    barriers: tuple[Barrier, ...] | None
    local_floor: float | None
    local_cap: float | None
    exercise: str | tuple[float, ...]


def read_terms(section: Section, maturity: float) -> Terms:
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
    if "fixings" in section or barriers or observe != "final":
        if is_list(section.get("fixings")):
            fixings = _read_times(section, "fixings", maturity)
        else:
            count = section.count("fixings", 1, _MAX_DATES) or 1
            fixings = tuple(np.linspace(0, maturity, count + 1)[1:].tolist())
        if fixings[-1] == 0:
            section.fail("fixings", "none is after today")

    floor, cap = (
        section.number(key) if key in section else None for key in ("local_floor", "local_cap")
    )
    for key in ("local_floor", "local_cap"):
        if key in section and observe != "cliquet":
            section.fail(key, "goes only with observe = 'cliquet'")
    if floor is not None and cap is not None and floor > cap:
        section.fail("local_floor", f"must be at most contract.local_cap, not {floor:g}")

    exercise: str | tuple[float, ...]
    if is_list(section.get("exercise", "european")):
        exercise = _read_times(section, "exercise", maturity)
    else:
        exercise = section.choice("exercise", ("european", "american"), "european")
    return Terms(None if observe == "final" else observe, fixings, barriers, floor, cap, exercise)


def _read_times(section: Section, key: str, maturity: float) -> tuple[float, ...]:
    given, times = section.get(key), list[float]()
    if not 1 <= len(given) <= _MAX_DATES:
        section.fail(key, f"expected 1 to {_MAX_DATES:,} times, not {len(given):,}")
    for number, each in enumerate(given, start=1):
        time = finite(f"{section.path(key)}, entry {number}", each)
        time = maturity if abs(time - maturity) <= _SAME_TIME * maturity else time
        if not 0 <= time <= maturity:
            section.fail(key, f"entry {number}, {time:g}, is not between 0 and the maturity")
        if times and time <= times[-1] + _SAME_TIME * maturity:
            section.fail(key, f"entry {number}, {time:g}, is not after the one before it")
        times.append(time)
    return tuple(times)
