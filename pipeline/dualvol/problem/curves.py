"""The keys of the `market` table that can change with time."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol.problem.assets import numbered, read_asset
from dualvol.problem.calendar import Calendar
from dualvol.problem.fields import Section, finite, is_list
from dualvol_engine.market.curve import Curve
from dualvol_engine.numerics.arrays import Floats

_LAST_YEAR = 200.0
_MAX_DIVIDENDS = 100_000


@dataclass(frozen=True)
class Steps:
    until: tuple[float, ...]
    values: Floats  # (time, asset)


@dataclass(frozen=True)
class Zeros:
    times: tuple[float, ...]
    zero: Floats  # (time,), or (time, asset)


@dataclass(frozen=True)
class CashDividend:
    time: float
    amount: float
    asset: int  # counted from 1


def as_curve(given: Steps | Zeros | Floats | float) -> Curve:
    if isinstance(given, Steps):
        return Curve.until(given.until, given.values)
    return (
        Curve.from_zero_rates(given.times, given.zero)
        if isinstance(given, Zeros)
        else Curve.flat(given)
    )


def rows_in(given: object) -> list[Any]:
    """A curve's entries as they were given, which may be lists by asset."""
    rows = given.get("values", given.get("zero")) if isinstance(given, Mapping) else None
    return list(rows) if rows is not None and is_list(rows) else []


def read_band_end(
    market: Section, key: str, assets: int, today: datetime.date | None
) -> Steps | Floats:
    if not isinstance(market.get(key), Mapping):
        return market.per_asset(key, assets)
    until, values = _read_table(market, key, ("until", "values"), assets, today)
    over = sum(each < 0 for each in until)
    return Steps(until[over:], values[over:]) if over < len(until) else values[-1]


def read_yields(market: Section, assets: int, today: datetime.date | None) -> Zeros | Floats:
    given: Zeros | Floats
    if isinstance(market.get("dividend", 0.0), Mapping):
        given = Zeros(*_read_table(market, "dividend", ("times", "zero"), assets, today))
    else:
        given = market.per_asset("dividend", assets, 0.0)
    for row in given.zero if isinstance(given, Zeros) else [given]:
        market.require_all("dividend", row, abs(row) <= 1, "must be in [-1, 1] (0.02 is 2%)")
    _check_forwards(market, "dividend", given)
    return given


def read_rate(market: Section, today: datetime.date | None) -> Zeros | float:
    if not isinstance(market.get("rate", 0.0), Mapping):
        return market.number("rate", 0.0, -1, 1)
    given = Zeros(*_read_table(market, "rate", ("times", "zero"), None, today))
    for at in np.flatnonzero(abs(given.zero) > 1)[:1]:
        market.fail(
            "rate.zero",
            f"entry {at + 1} must be in [-1, 1] (0.02 is 2%), not {given.zero[at]:.12g}",
        )
    _check_forwards(market, "rate", given)
    return given


def _check_forwards(market: Section, key: str, given: Zeros | Floats) -> None:
    curve = as_curve(given)
    for start, forwards in zip([0, *curve.changes], curve.values, strict=True):
        if (size := np.abs(forwards).max()) > 10:
            market.fail(
                key, f"the zero rates imply a forward of size {size:g} from {start:g} years"
            )


def _read_table(
    market: Section,
    key: str,
    keys: tuple[str, str],
    assets: int | None,
    today: datetime.date | None,
) -> tuple[tuple[float, ...], Floats]:
    section = Section(market.path(key), market.get(key), keys)
    name = keys[1]
    calendar = Calendar(today, _LAST_YEAR, f"{_LAST_YEAR:g} years")
    passed = calendar.dates_passed(section, keys[0]) if keys[0] == "until" else 0
    times = calendar.times(section, keys[0], passed)
    given = section.get(name)
    if not is_list(given) or len(given) != len(times):
        found = f"has {len(given)} entries" if is_list(given) else "must be a list"
        section.fail(name, f"{found}, but {section.path(keys[0])} has {len(times)}")
    rows = {f"{name}, entry {number}": each for number, each in enumerate(given, start=1)}
    if assets is None:
        return times, np.array([finite(section.path(entry), each) for entry, each in rows.items()])
    entries = Section(section.name, rows, rows)
    return times, np.array([entries.per_asset(entry, assets) for entry in rows])


def periods(low: Steps | Floats, high: Steps | Floats) -> Iterator[tuple[str, Floats, Floats]]:
    """A band's ends in each period, with how a message refers to the period."""
    curves = as_curve(low), as_curve(high)
    starts = np.unique([0, *curves[0].changes, *curves[1].changes])
    for start in starts:
        yield (
            f" from {start:.4g} years on" * (len(starts) > 1),
            curves[0].at(start),
            curves[1].at(start),
        )


def read_cash_dividends(
    market: Section, assets: int, names: tuple[str, ...] | None, today: datetime.date | None
) -> tuple[CashDividend, ...] | None:
    if is_list(given := market.get("cash_dividends", ())) and not len(given):
        return None
    calendar = Calendar(today, _LAST_YEAR, f"{_LAST_YEAR:g} years")
    example = "{ time = 0.5, amount = 1.5 }"

    def asset(each: Section) -> int:
        if "asset" not in each and assets > 1:
            each.fail(
                "asset", f"required, as there are {assets} assets: a name, or a number from 1"
            )
        return read_asset(each, assets, numbers)

    numbers = numbered(names)
    tables = market.tables("cash_dividends", ("time", "amount", "asset"), _MAX_DIVIDENDS, example)
    listed = [
        CashDividend(calendar.time(each, "time", True), each.number("amount", low=0), asset(each))
        for each in tables
    ]
    return tuple(each for each in listed if each.time >= 0) or None
