"""An autocallable in words: its terms, and where it stands."""

import datetime
from collections.abc import Iterable, Iterator
from typing import Any

from dualvol.problem.autocall import AutocallSpec
from dualvol.problem.spec import PricingSpec
from dualvol.problem.standing import Standing
from dualvol.understood.phrases import exact_percent, listed, number, percent, schedule, when

Today = datetime.date | None


def note_in_words(spec: PricingSpec) -> Iterator[str]:
    note = spec.contract.autocall
    standing = spec.contract.standing
    assert note is not None and standing is not None
    today = spec.market.date
    struck = "" if note.strike_date is None else f", struck {when(note.strike_date, today)}"
    yield (
        f"The contract is an autocallable note with a notional of {number(note.notional)}{struck}, "
        f"and {schedule(note.dates, today)}. Its levels are shares of the initial one, and the "
        f"underlying is at {percent(spec.performance)} today."
    )
    yield from _calls(note, today)
    yield from _at_maturity(note, today)
    yield from _standing(spec, note, standing)


def standing_facts(spec: PricingSpec) -> dict[str, Any] | None:
    """Amounts are money, and times are years."""
    standing = spec.contract.standing
    if standing is None or (note := spec.contract.autocall) is None:
        return None
    return {
        "performance": spec.performance,
        "coupons_owed": note.notional * standing.rest.owed if standing.rest else 0.0,
        "knocked_in": note.knocked_in or standing.knocked_in is not None or _knocks_in_now(spec),
        "knock_in_time": standing.knocked_in,
        "end_time": standing.ended,
        "unpaid": [{"time": each.payment, "amount": each.amount} for each in standing.unpaid],
    }


def _by_date(shares: Iterable[float]) -> str:
    shown = list(map(exact_percent, shares))
    return shown[0] if len(set(shown)) == 1 else f"{listed(shown)} in turn"


def _calls(note: AutocallSpec, today: Today) -> Iterator[str]:
    triggers = _by_date(note.trigger)
    if note.can_trigger:
        yield f"On a date with the underlying at or above {triggers}, it repays and ends."
    else:
        yield f"Its trigger, {triggers}, is out of reach."
    if note.coupon.any() or note.owed:
        yield (
            f"On a date with the underlying at or above {_by_date(note.coupon_barrier)}, it pays "
            f"{_by_date(note.coupon)} of the notional"
            + ", and all the coupons missed" * note.memory
            + ", even if the date has no coupon itself" * (note.memory and not note.coupon.all())
            + "."
        )
    if note.issuer_call:
        contingent = (note.coupon_barrier < note.trigger).any() and note.coupon_barrier.any()
        yield (
            f"The issuer may repay it on {schedule(note.issuer_call, today)}, with that date's "
            f"coupon{' if it is earned' * bool(contingent)}."
        )
    if note.payment_dates:
        yield f"Each date's amounts are paid in turn on {schedule(note.payment_dates, today)}."


def _at_maturity(note: AutocallSpec, today: Today) -> Iterator[str]:
    if note.knock_in is not None:
        dates = (
            "at any time" if note.is_continuous else f"on {schedule(note.knock_in_times, today)}"
        )
        yield f"It knocks in if the underlying is below {exact_percent(note.knock_in)} {dates}."
    if note.knocked_in or note.knock_in is not None:
        yield (
            f"Knocked in and below {exact_percent(note.strike)} at maturity, it repays in "
            "proportion to the underlying over that level. Otherwise it repays the notional."
        )
    else:
        yield "At maturity it repays the notional."
    if note.final_coupon:
        yield (
            f"If it was never triggered and never knocked in, it also pays "
            f"{exact_percent(note.final_coupon)} at maturity."
        )


def _standing(spec: PricingSpec, note: AutocallSpec, standing: Standing) -> Iterator[str]:
    today = spec.market.date
    seen = {each.time: percent(each.performance) for each in standing.days}
    if (time := standing.knocked_in) is not None:
        yield f"It knocked in {when(time, today)}, at {seen[time]}."
    elif note.knocked_in:
        yield "It has knocked in."
    elif _knocks_in_now(spec):
        yield "It knocks in today."
    elif note.knock_in is not None and (note.has_begun or standing.days):
        watched = [d for d in standing.days if note.is_continuous or d.time in note.knock_in_times]
        low = min(watched, key=lambda each: each.performance, default=None)
        lowest = low and f" The lowest fixing is {seen[low.time]}, {when(low.time, today)}."
        yield f"It has not knocked in.{lowest or ''}"
    if (time := standing.ended) is not None:
        how = "matured" if time == note.dates[-1] else "was triggered"
        how = "was called by the issuer" if time == note.called else how
        yield f"It {how} {when(time, today)}, at {seen[time]}."
    elif standing.rest and note.memory:
        yield _owed(standing.rest, itemised=len(standing.rest.dates) == len(note.dates))
    for each in standing.unpaid:
        yield f"The price includes {number(each.amount)}, to be paid {when(each.payment, today)}."


def _knocks_in_now(spec: PricingSpec) -> bool:
    note = spec.contract.note
    if note is None or spec.underlying is None or not note.is_continuous:
        return False
    contract = note.contract(spec.underlying)
    return any(w.is_beyond(contract.underlying.level(spec.market.spot)) for w in contract.watches)


def _owed(note: AutocallSpec, itemised: bool) -> str:
    missed = note.missed_coupons
    if not missed:
        return "No coupon is owed today."
    owes = f"It owes {number(note.notional * note.owed)} today, for"
    if not itemised:
        return f"{owes} the coupons missed."
    shares = [note.next_coupon] * missed if isinstance(missed, int) else missed
    return f"{owes} {len(shares):,} missed coupon{'s' * (len(shares) > 1)} of {_by_date(shares)}."
