"""The `contract.autocall` table, and the engine's note that it describes."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualvol.problem.calendar import MAX_PAST, Calendar, shown, years
from dualvol.problem.fields import Section, finite, is_list
from dualvol.problem.fixings import SAME_TIME
from dualvol.problem.market import MarketSpec
from dualvol.problem.terms import CONTINUOUS, LAST_PAYMENT, is_continuous
from dualvol_engine.contracts.autocall import Autocall, Call
from dualvol_engine.contracts.thresholds import margin
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats

_CALLS = ("dates", "trigger", "coupon", "coupon_barrier", "memory", "missed_coupons")
_PUT = ("knock_in", "knock_in_dates", "knocked_in", "strike")
_ENDING = ("final_coupon", "payment_dates", "issuer_call", "called")
_KEYS = (*_CALLS, "initial", "strike_date", "notional", *_PUT, *_ENDING)
_ROUNDED = 1e-4  # years, or about an hour: 0.3333 names the date at a third of a year
_HIGHEST_LEVEL = 10.0  # a level above it is more likely a percentage or a price than a fraction
_MAX_MISSED = 10_000
LIST_THE_MISSED = "list each one's share of the notional, as in missed_coupons = [0.02, 0.025]"


@dataclass(frozen=True)
class AutocallSpec:
    """Its dates may be past. Its coupons missed and its knock-in are then from before those."""

    dates: tuple[float, ...]
    initial: Floats  # (asset,)
    notional: float
    trigger: Floats  # (date,), as are the next two
    coupon: Floats
    coupon_barrier: Floats
    memory: bool
    missed_coupons: int | tuple[float, ...]  # how many, or each one's share of the notional
    knock_in: float | None
    knock_in_dates: str | tuple[float, ...] | None  # the text is CONTINUOUS
    knocked_in: bool
    strike: float
    final_coupon: float | None = None
    payment_dates: tuple[float, ...] | None = None
    issuer_call: tuple[float, ...] | None = None
    called: float | None = None  # the one of those on which the issuer did
    strike_date: float | None = None

    @property
    def can_trigger(self) -> bool:
        """A higher trigger is allowed, because that is how to write a date with no call."""
        return bool(self.trigger.min() <= _HIGHEST_LEVEL)

    @property
    def next_coupon(self) -> float:
        """The first that is not zero."""
        return float(next((each for each in self.coupon if each), 0.0))

    @property
    def owed(self) -> float:
        """The coupons missed so far, as a share of the notional."""
        missed = self.missed_coupons
        return missed * self.next_coupon if isinstance(missed, int) else sum(missed, 0.0)

    @property
    def is_continuous(self) -> bool:
        return self.knock_in_dates == CONTINUOUS

    @property
    def knock_in_times(self) -> tuple[float, ...]:
        """A continuous knock-in has maturity's."""
        dates = self.knock_in_dates
        return self.dates[-1:] if isinstance(dates, str) else dates or ()

    @property
    def has_begun(self) -> bool:
        return min(self.dates[0], *self.knock_in_times, self.strike_date or 0.0) < 0

    def measured(self, underlying: Underlying) -> Underlying:
        """What its levels apply to. A best-of's or worst-of's prices are over the initial ones."""
        return (
            Underlying(underlying.kind, 1 / self.initial) if underlying.is_rainbow else underlying
        )

    def contract(
        self, underlying: Underlying, deferrals: Sequence[float] = (), receivable: float = 0.0
    ) -> Autocall:
        """`deferrals` are by date: what one unit of its payment is worth on it."""
        start = 1.0 if underlying.is_rainbow else float(underlying.level(self.initial))
        gross = underlying.gross(self.initial)

        def level(share: float) -> float:
            return share * start - margin(share * start, gross)

        calls = {
            time: Call(
                trigger=level(self.trigger[k]),
                coupon=self.coupon[k],
                coupon_barrier=level(self.coupon_barrier[k]),
                deferral=deferrals[k] if deferrals else 1.0,
                by_issuer=time in (self.issuer_call or ()),
            )
            for k, time in enumerate(self.dates)
        }
        return Autocall(
            self.measured(underlying),
            calls,
            knock_ins=dict.fromkeys(self.knock_in_times, level(self.knock_in or 0.0)),
            notional=self.notional,
            strike=self.strike * start,
            memory=self.memory,
            initial=[self.owed, float(self.knocked_in)],
            final_coupon=self.final_coupon or 0.0,
            continuous=self.is_continuous,
            receivable=receivable,
        )


def read_autocall(
    contract: Section, market: MarketSpec, underlying: Underlying, calendar: Calendar
) -> AutocallSpec:
    section = Section(contract.path("autocall"), contract.get("autocall"), _KEYS, contract.rows)
    dates = calendar.schedule(section, "dates", MAX_PAST)
    if dates[-1] != calendar.end:
        section.fail(
            "dates",
            f"the last must be the maturity, {calendar.end:.12g} years, not {dates[-1]:.12g}",
        )
    trigger = _by_date(section, "trigger", len(dates), np.ones(len(dates)), np.inf)
    coupon = _by_date(section, "coupon", len(dates), np.zeros(len(dates)), 1.0)
    barrier = _by_date(
        section, "coupon_barrier", len(dates), trigger, max(_HIGHEST_LEVEL, *trigger)
    )
    memory = section.flag("memory", False)
    missed = _read_missed(section)
    if missed and not memory:
        section.fail("missed_coupons", "are owed only with memory = true")
    if missed and isinstance(missed, int) and not coupon.any():
        section.fail(
            "missed_coupons",
            f"no coupon is to come, so their size cannot be told; {LIST_THE_MISSED}",
        )
    if missed and dates[0] < 0:
        section.fail("missed_coupons", "follow from the fixings, since some of the dates are past")
    knock_in, watched = _read_knock_in(section, calendar, dates)
    notional = section.number("notional", 100.0)
    strike = _share(section, "strike", section.get("strike", 1.0))
    for key, value in (("notional", notional), ("strike", strike)):
        if value <= 0:
            section.fail(key, f"must be positive, not {value:.12g}")
    issuer_call = _read_issuer_call(section, calendar, dates)
    note = AutocallSpec(
        dates=dates,
        initial=_read_initial(section, market, underlying),
        notional=notional,
        trigger=trigger,
        coupon=coupon,
        coupon_barrier=barrier,
        memory=memory,
        missed_coupons=missed,
        knock_in=knock_in,
        knock_in_dates=watched,
        knocked_in=section.flag("knocked_in", False),
        strike=strike,
        final_coupon=_share(section, "final_coupon", section.get("final_coupon", 0), 1.0) or None,
        payment_dates=_read_payments(section, contract, calendar, dates),
        issuer_call=issuer_call,
        called=_read_called(section, calendar, issuer_call or ()),
        strike_date=calendar.past_time(section, "strike_date")
        if "strike_date" in section
        else None,
    )
    _check_strike_date(section, note)
    return note


def _read_knock_in(
    section: Section, calendar: Calendar, dates: tuple[float, ...]
) -> tuple[float | None, str | tuple[float, ...] | None]:
    key = "knock_in_dates"
    if "knock_in" not in section:
        if key in section:
            section.fail(key, f"have no effect without {section.path('knock_in')}")
        return None, None
    level = _share(section, "knock_in", section.get("knock_in"))
    if is_continuous(section, key):
        return level, CONTINUOUS
    return level, calendar.schedule(section, key, MAX_PAST) if key in section else dates[-1:]


def _read_payments(
    section: Section, contract: Section, calendar: Calendar, dates: tuple[float, ...]
) -> tuple[float, ...] | None:
    key = "payment_dates"
    if "payment" in contract:
        contract.fail("payment", f"a note has one for each date, in {section.path(key)}")
    if key not in section:
        return None
    if not is_list(given := section.get(key)) or len(given) != len(dates):
        found = f"has {len(given)} entries" if is_list(given) else "must be a list"
        section.fail(key, f"{found}, but there are {len(dates)} dates")
    payments = []
    for number, (each, date) in enumerate(zip(given, dates, strict=True), start=1):
        time = years(section.path(f"{key}, entry {number}"), each, calendar.today, allow_past=True)
        if not date - SAME_TIME <= time <= LAST_PAYMENT:
            cause = f"before its observation, {calendar.named(date)}"
            section.fail(
                key, f"entry {number}, {shown(each)}, is {cause if time < date else 'too far off'}"
            )
        payments.append(max(time, date))
    return tuple(payments)


def _read_issuer_call(
    section: Section, calendar: Calendar, dates: tuple[float, ...]
) -> tuple[float, ...] | None:
    if is_list(given := section.get("issuer_call", ())) and not len(given):
        return None
    calls = []
    for at, time in enumerate(calendar.times(section, "issuer_call", MAX_PAST)):
        nearest = min(dates, key=lambda date: abs(date - time))
        if abs(nearest - time) > _ROUNDED:
            section.fail(
                "issuer_call",
                f"entry {at + 1}, {shown(list(given)[at])}, is not among {section.path('dates')}; "
                f"the nearest is {calendar.named(nearest)}",
            )
        calls.append(nearest)
    return tuple(calls)


def _read_called(section: Section, calendar: Calendar, calls: tuple[float, ...]) -> float | None:
    if "called" not in section:
        return None
    time = calendar.past_time(section, "called")
    for each in calls:
        if abs(each - time) <= _ROUNDED:
            return each
    section.fail("called", f"{calendar.named(time)} is not among {section.path('issuer_call')}")


def _check_strike_date(section: Section, note: AutocallSpec) -> None:
    if note.strike_date is None:
        return
    if note.strike_date > min(note.dates[0], *note.knock_in_times, 0.0):
        section.fail("strike_date", "is after the first of the note's dates")
    for key in ("dates", "knock_in_dates") if note.strike_date < 0 else ():
        if isinstance(section.table.get(key), numbers.Integral) and section.get(key) > 1:
            section.fail(key, "a number counts from today, and the note began before; list them")


def _read_missed(section: Section) -> int | tuple[float, ...]:
    given = section.get("missed_coupons", 0)
    if isinstance(given, float):
        section.fail("missed_coupons", f"expected a whole number; or {LIST_THE_MISSED}")
    if not is_list(given):
        return section.count("missed_coupons", 0, _MAX_MISSED) or 0
    if len(given) > _MAX_MISSED:
        section.fail("missed_coupons", f"has {len(given):,} entries; the limit is {_MAX_MISSED:,}")
    return tuple(
        _share(section, f"missed_coupons, entry {number}", each, most=1.0)
        for number, each in enumerate(given, start=1)
    )


def _read_initial(section: Section, market: MarketSpec, underlying: Underlying) -> Floats:
    initial = section.per_asset("initial", market.assets) if "initial" in section else market.spot
    if market.dynamics == "lognormal":
        section.require_all("initial", initial, initial > 0, "must be positive")
    if (level := float(underlying.level(initial))) <= 0:
        section.fail("initial", f"the underlying must start above zero, and starts at {level:g}")
    return initial


def _by_date(
    section: Section, key: str, dates: int, default: Floats, most: float = _HIGHEST_LEVEL
) -> Floats:
    given = section.get(key, default)
    if not is_list(given):
        return np.full(dates, _share(section, key, given, most))
    if len(given) != dates:
        section.fail(key, f"has {len(given)} entries, but there are {dates} dates")
    return np.array(
        [_share(section, f"{key}, entry {n + 1}", x, most) for n, x in enumerate(given)]
    )


def _share(section: Section, key: str, given: object, most: float = _HIGHEST_LEVEL) -> float:
    share = finite(section.path(key), given)
    if not 0 <= share <= most:
        section.fail(
            key, f"must be a fraction between 0 and {most:.12g} (0.05 is 5%), not {share:.12g}"
        )
    return share
