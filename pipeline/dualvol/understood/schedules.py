"""A contract's dates and levels as tables, to tick against its term sheet."""

import datetime
from collections.abc import Iterator
from typing import Any

from dualvol.problem.autocall import AutocallSpec
from dualvol.problem.calendar import date_of
from dualvol.problem.contract import ContractSpec
from dualvol.problem.fixings import Fixing
from dualvol.problem.spec import PricingSpec
from dualvol.problem.standing import Standing

Rows = list[dict[str, Any]]

TITLES = {"schedule": "Schedule", "knock_in_dates": "Knock-in dates", "levels": "Initial levels"}


def schedules_of(spec: PricingSpec) -> dict[str, Rows]:
    """By the keys of `TITLES`. Levels and coupons are fractions, and None does not apply."""
    contract = spec.contract
    today = spec.market.date
    if contract.trades is not None:
        return {}
    if contract.autocall is None or contract.standing is None:
        return {"schedule": list(_events(contract, today))}
    note = contract.autocall
    return {
        "schedule": list(_calls(note, contract.standing, today)),
        "knock_in_dates": list(_knock_ins(note, contract.standing, today)),
        "levels": list(_levels(spec, note)),
    }


def _day(time: float, today: datetime.date | None) -> str | None:
    return str(date) if (date := date_of(time, today)) else None


def _events(contract: ContractSpec, today: datetime.date | None) -> Iterator[dict[str, Any]]:
    terms = contract.terms
    fixed = {each.time: each.level for each in terms.past_fixings or () if isinstance(each, Fixing)}
    maturing = dict[float, list[str]]()
    for number, leg in enumerate(contract.legs or (), start=1):
        if leg.maturity not in (None, contract.maturity):
            maturing.setdefault(leg.maturity or 0.0, []).append(f"leg {number} matures")
    events = {
        "fixing": {*fixed, *(terms.fixings or ())},
        "exercise": set() if isinstance(terms.exercise, str) else set(terms.exercise),
        "maturity": {contract.maturity},
        "payment": set() if terms.payment is None else {terms.payment},
    }
    for time in sorted(set(maturing).union(*events.values())):
        own = [*maturing.get(time, ()), *(name for name, times in events.items() if time in times)]
        row = {"date": _day(time, today), "years": time, "event": ", ".join(own)}
        yield row | {"fixed_at": fixed.get(time)}


def _calls(
    note: AutocallSpec, standing: Standing, today: datetime.date | None
) -> Iterator[dict[str, Any]]:
    days = {each.time: each for each in standing.days}
    for at, time in enumerate(note.dates):
        day = days.get(time)
        payment = note.payment_dates[at] if note.payment_dates else None
        pays = bool(note.coupon.any() or note.owed)
        yield {
            "date": _day(time, today),
            "years": time,
            "payment": None if payment is None else _day(payment, today) or payment,
            "trigger": float(note.trigger[at]),
            "coupon": float(note.coupon[at]) if pays else None,
            "coupon_barrier": float(note.coupon_barrier[at]) if pays else None,
            "issuer_call": "yes" if time in (note.issuer_call or ()) else None,
            "performance": day and day.performance,
            "amount": day and day.amount,
        }


def _knock_ins(
    note: AutocallSpec, standing: Standing, today: datetime.date | None
) -> Iterator[dict[str, Any]]:
    """None if maturity is the only one."""
    seen = {each.time: each.performance for each in standing.days}
    for time in note.knock_in_times if note.knock_in_times != note.dates[-1:] else ():
        yield {"date": _day(time, today), "years": time, "performance": seen.get(time)}


def _levels(spec: PricingSpec, note: AutocallSpec) -> Iterator[dict[str, Any]]:
    """Of each asset, and of the underlying. The levels that do not vary by date are also prices."""
    underlying = spec.underlying
    assert underlying is not None
    shares = {"knock_in_price": note.knock_in, "strike_price": note.strike}
    if note.coupon.any() and len(set(note.coupon_barrier)) == 1:
        shares["coupon_barrier_price"] = float(note.coupon_barrier[0])
    if note.can_trigger and len(set(note.trigger)) == 1:
        shares["trigger_price"] = float(note.trigger[0])

    def row(name: str, initial: float, spot: float, levelled: bool) -> dict[str, Any]:
        own = {"name": name, "initial": initial, "spot": spot}
        own["performance"] = spot / initial if initial else None
        return own | {key: x * initial if x and levelled else None for key, x in shares.items()}

    each_has_levels = underlying.is_rainbow or underlying.weights.tolist() == [1.0]
    for name, *prices in zip(
        spec.assets, note.initial.tolist(), spec.market.spot.tolist(), strict=True
    ):
        yield row(name, prices[0], prices[1], each_has_levels)
    if not each_has_levels:
        initial, spot = (float(underlying.level(each)) for each in (note.initial, spec.market.spot))
        yield row("(the underlying)", initial, spot, levelled=True)
