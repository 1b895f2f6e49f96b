"""The key `legs`, and what becomes of those whose maturity has passed."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from dualvol.problem.calendar import Calendar
from dualvol.problem.fields import Section
from dualvol.problem.fixings import SAME_TIME, Fixing, Levels
from dualvol.problem.terms import Terms
from dualvol_engine.contracts.legs import LEG_SHAPES, Leg, legs_pay
from dualvol_engine.contracts.thresholds import with_margins

_MAX_LEGS = 200
_KEYS = "kind", "strike", "quantity", "maturity"


def read_legs(section: Section, calendar: Calendar) -> tuple[Leg, ...]:
    legs = []
    for leg in section.tables("legs", _KEYS, _MAX_LEGS, '{ kind = "call", strike = 100 }'):
        kind = leg.choice("kind", LEG_SHAPES)
        own = calendar.time(leg, "maturity", allow_past=True) if "maturity" in leg else None
        if kind != "cash":
            legs.append(Leg(kind, leg.number("strike"), leg.number("quantity", 1.0), own))
        elif "strike" in leg:
            leg.fail("strike", "a cash leg has none; its amount is its quantity")
        else:
            legs.append(Leg(kind, 0.0, leg.number("quantity"), own))
    return tuple(legs)


def without_expired(
    section: Section, legs: Sequence[Leg], terms: Terms, calendar: Calendar, levels: Levels
) -> tuple[Leg, ...]:
    """Those that have been paid are left out. Those that await the payment become cash."""
    times = [calendar.end if leg.maturity is None else leg.maturity for leg in legs]
    living = [leg for leg, time in zip(legs, times, strict=True) if time >= 0]
    expired = [(at, time) for at, time in enumerate(times) if time < 0]
    if terms.payment is None or not expired:
        return tuple(living) or section.fail("legs", "all of them have matured")
    if living and (terms.barriers or terms.exercise != "european"):
        section.fail(
            f"legs[{expired[0][0] + 1}].maturity",
            "has passed, and the leg awaits a payment that no barrier or exercise can change. "
            "Price its amount apart, as a cash leg",
        )
    owed = sum(_amount(section, legs[at], time, terms, calendar, levels) for at, time in expired)
    return *living, Leg("cash", 0.0, owed)


def _amount(
    section: Section, leg: Leg, time: float, terms: Terms, calendar: Calendar, levels: Levels
) -> float:
    if leg.kind == "cash" and not terms.barriers:
        return leg.quantity
    given = terms.past_fixings or ()
    past = tuple(
        each for each in given if isinstance(each, Fixing) and each.time < time + SAME_TIME
    )
    level: float | None = 0.0
    if terms.observe is None:
        level = past[-1].level if past and past[-1].time > time - SAME_TIME else levels.close(time)
    if level is None or (terms.observe and not past):
        key = "maturity" if leg.maturity is None else "legs"
        section.fail(key, levels.missing(section, calendar, time))
    seen = dataclasses.replace(terms, past_fixings=past, fixings=()).observation(level, gross=0.0)
    state = np.array([seen.initial()])
    if terms.continuous:
        state = seen.update(state, np.array([level]))
    quantity = seen.quantity(len(past), state, np.array([level]))
    if quantity is None:
        section.fail("past_fixings", "a variance needs two fixings by each leg's maturity")
    return float((legs_pay(with_margins([leg], 0.0), quantity) * seen.live(state)).item())
