"""A column of dates, however they are spelled."""

import contextlib
import datetime
import functools
import re
from collections.abc import Sequence
from typing import Any

from dualvol.inputs.sheets import Sheet
from dualvol.problem.labels import text_of

_TIME = r"(?:[T ,]+\d{1,2}:\d\d.*)?"
_NUMERIC = re.compile(r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{1,4})\.?" + _TIME)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)" + _TIME)
_NAMED = re.compile(r"(?i).{0,16}(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).{2,30}")
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_UNIX_ZERO = datetime.date(1970, 1, 1)
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_ANY = ""

Readings = dict[str, datetime.date]  # by the order of its parts; _ANY if that is plain


def date_readings(cell: Any, counted: bool = False) -> Readings:
    """If `counted`, a number is a spreadsheet's day, or Unix time in seconds or milliseconds."""
    if isinstance(cell, datetime.date):
        return {_ANY: datetime.date(cell.year, cell.month, cell.day)} if cell == cell else {}
    return _readings(text_of(cell).removeprefix("'"), counted)


@functools.lru_cache(maxsize=2**16)  # a long file has each date once for every asset
def _readings(text: str, counted: bool) -> Readings:
    if found := _COMPACT.fullmatch(text):
        return _valid({_ANY: found.groups()})
    if found := _NUMERIC.fullmatch(text):
        parts = found.group(1, 3, 4)
        mark = found[2]
        if len(parts[0]) == 4:
            return _valid({_ANY: parts})
        orders = list(_ORDERS)[: 1 if mark == "." else 2 + (mark == "-" and len(parts[2]) == 2)]
        return _valid({each: [parts[at] for at in _ORDERS[each]] for each in orders})
    if counted and re.fullmatch(r"\d{5}(\.\d*)?|\d{9,10}|\d{12,13}", text):
        number = float(text)
        days = number if number < 1e5 else number / (86_400 if number < 1e11 else 86_400_000)
        return {_ANY: (_SERIAL_ZERO if number < 1e5 else _UNIX_ZERO) + datetime.timedelta(days)}
    if _NAMED.fullmatch(text):
        from dateutil import parser

        with contextlib.suppress(ValueError, OverflowError):  # whole if no default shows through
            defaults = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3)
            dates = {parser.parse(text, default=each, ignoretz=True).date() for each in defaults}
            return {_ANY: dates.pop()} if len(dates) == 1 else {}
    return {}


def _valid(options: dict[str, Sequence[str]]) -> Readings:
    found = {}
    for order, (year, month, day) in options.items():
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        if len(year) in (2, 4):
            with contextlib.suppress(ValueError):
                found[order] = datetime.date(century + int(year), int(month), int(day))
    return found


def read_dates(
    sheet: Sheet, cells: Sequence[tuple[int, Any]], counted: bool = False, daily: bool = False
) -> list[datetime.date]:
    """Of (row, cell). The clear ones settle whether the day or the month comes first, as does
    being `daily`, if only one reading is."""
    found = [date_readings(cell, counted) for _, cell in cells]
    orders = list(_ORDERS)
    for (row, cell), each in zip(cells, found, strict=True):
        if not each:
            sheet.fail(row, f"expected a date, not {text_of(cell)[:40]!r}")
        if _ANY not in each and not (orders := [order for order in orders if order in each]):
            sheet.fail(row, f"{text_of(cell)!r} has its day and month in another order than above")
    options = list({tuple(each.get(_ANY) or each[order] for each in found) for order in orders})
    if daily and len(options) > 1:
        options = [each for each in options if _is_daily(each)] or options
    for (row, cell), *dates in zip(cells, *options, strict=True) if len(options) > 1 else ():
        if len(set(dates)) > 1:
            either = " or ".join(map(str, sorted(set(dates))))
            sheet.fail(row, f"{text_of(cell)!r} may be {either}; write dates in that form")
    return list(options[0])


def _is_daily(dates: Sequence[datetime.date]) -> bool:
    return (max(dates) - min(dates)).days <= 3 * len(set(dates))
