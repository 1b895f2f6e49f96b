"""The `contract.autocall` table, and the engine's note that it describes."""

from dataclasses import dataclass

import numpy as np

from dualvol.problem.calendar import Calendar
from dualvol.problem.fields import Section, finite, is_list
from dualvol.problem.market import MarketSpec
from dualvol_engine.contracts.autocall import Autocall, Call
from dualvol_engine.contracts.thresholds import margin
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats

_CALLS = ("dates", "trigger", "coupon", "coupon_barrier", "memory", "missed_coupons")
_KEYS = (*_CALLS, "initial", "notional", "knock_in", "knock_in_dates", "knocked_in", "strike")
_HIGHEST_LEVEL = 10.0  # a level above it is more likely a percentage or a price than a fraction
_MAX_MISSED = 10_000
LIST_THE_MISSED = "list each one's share of the notional, as in missed_coupons = [0.02, 0.025]"


@dataclass(frozen=True)
class AutocallSpec:
    dates: tuple[float, ...]
    initial: Floats  # (asset,)
    notional: float
    trigger: Floats  # (date,), as are the next two
    coupon: Floats
    coupon_barrier: Floats
    memory: bool
    missed_coupons: int | tuple[float, ...]  # how many, or each one's share of the notional
    knock_in: float | None
    knock_in_dates: tuple[float, ...] | None
    knocked_in: bool
    strike: float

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

    def contract(self, underlying: Underlying) -> Autocall:
        start = float(underlying.level(self.initial))
        gross = underlying.gross(self.initial)
        if underlying.is_rainbow:  # each price is over its own initial one
            underlying = Underlying(underlying.kind, 1 / self.initial)
            start = 1.0

        def level(share: float) -> float:
            return share * start - margin(share * start, gross)

        calls = {
            time: Call(level(self.trigger[k]), self.coupon[k], level(self.coupon_barrier[k]))
            for k, time in enumerate(self.dates)
        }
        knock_ins = dict.fromkeys(self.knock_in_dates or (), level(self.knock_in or 0.0))
        initial = [self.owed, float(self.knocked_in)]
        return Autocall(
            underlying, calls, knock_ins, self.notional, self.strike * start, self.memory, initial
        )


def read_autocall(
    contract: Section, market: MarketSpec, underlying: Underlying, calendar: Calendar
) -> AutocallSpec:
    section = Section(contract.path("autocall"), contract.get("autocall"), _KEYS, contract.rows)
    dates = calendar.schedule(section, "dates")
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
    knock_in = watched = None
    if "knock_in" in section:
        knock_in = _share(section, "knock_in", section.get("knock_in"))
        watched = (
            calendar.schedule(section, "knock_in_dates")
            if "knock_in_dates" in section
            else dates[-1:]
        )
    elif "knock_in_dates" in section:
        section.fail("knock_in_dates", f"have no effect without {section.path('knock_in')}")
    notional = section.number("notional", 100.0)
    strike = _share(section, "strike", section.get("strike", 1.0))
    for key, value in (("notional", notional), ("strike", strike)):
        if value <= 0:
            section.fail(key, f"must be positive, not {value:.12g}")
    calls = trigger, coupon, barrier, memory, missed
    put = knock_in, watched, section.flag("knocked_in", False), strike
    return AutocallSpec(dates, _read_initial(section, market, underlying), notional, *calls, *put)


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
