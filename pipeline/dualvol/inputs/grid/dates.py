"""A column of dates, however they are spelled."""

import contextlib
import datetime
import functools
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from dualvol.inputs.grid.sheets import Sheet
from dualvol.inputs.grid.vocabulary import DATA, bare
from dualvol.problem.labels import text_of

_TIME = r"(?:[T ,]+\d{1,2}:\d\d.*)?"
_NUMERIC = re.compile(r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{1,4})\.?" + _TIME)
_YEAR_FIRST = (
    re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)" + _TIME),
    re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]" + _TIME),
)
_NAMED = re.compile(r"(?i).{0,16}(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).{2,30}")
_MONTHS = {
    bare(word): names.split()[0]
    for names in DATA["words"]["months"].split(",")
    for word in names.split()
}
_CLOCK = re.compile(
    r"(?i)(?:^|\d[T ,]+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?"
    r"(?P<half>[AP]M)? ?(?P<offset>[+-]\d\d(?::?\d\d)?|Z$|UTC|GMT)?"
)
# Counts since an epoch, by their digits: the epoch, and the count for a day.
_UNIX = datetime.datetime(1970, 1, 1)
_COUNTS = {
    r"\d{5}(\.\d*)?": (datetime.datetime(1899, 12, 30), 1),  # a spreadsheet's
    r"\d{9,10}(\.\d*)?": (_UNIX, 86_400),
    r"\d{12,13}": (_UNIX, 86_400e3),
    r"\d{15,16}": (_UNIX, 86_400e6),
    r"\d{18,19}": (_UNIX, 86_400e9),
}
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_ANY = ""
_FIRST_YEAR = 1969  # of those that two digits stand for, as in POSIX
_LONGEST = 60  # characters

Readings = dict[str, datetime.date]  # by the order of its parts; _ANY if that is plain


def date_readings(cell: Any, counted: bool = False) -> Readings:
    """If `counted`, a number is a spreadsheet's day, or Unix time."""
    if isinstance(cell, datetime.date):
        return {_ANY: datetime.date(cell.year, cell.month, cell.day)} if cell == cell else {}
    return _readings(text_of(cell).removeprefix("'"), counted)


@functools.lru_cache(maxsize=2**16)  # a long file has each date once for every asset
def _readings(text: str, counted: bool) -> Readings:
    if len(text) > _LONGEST:
        return {}
    text = re.sub(r" ?\(\w+\)$", "", text)  # such as (W), for a weekly expiry
    for pattern in _YEAR_FIRST:
        if found := pattern.fullmatch(text):
            return _valid({_ANY: found.groups()})
    if found := _NUMERIC.fullmatch(text):
        parts = found.group(1, 3, 4)
        mark = found[2]
        if len(parts[0]) == 4:
            return _valid({_ANY: parts})
        orders = list(_ORDERS)[: 1 if mark == "." else 2 + (mark == "-" and len(parts[2]) == 2)]
        return _valid({each: [parts[at] for at in _ORDERS[each]] for each in orders})
    if counted and (moment := _counted(text)):
        return {_ANY: moment.date()}
    text = re.sub(r"\.?([^\W\d_]{3,})\.?", lambda word: f" {_in_english(word[1])} ", text)
    return _named(" ".join(text.replace(" de ", " ").replace("- ", " ").replace(" -", " ").split()))


def _in_english(word: str) -> str:
    return _MONTHS.get(bare(word), word)


def _named(text: str) -> Readings:
    if not _NAMED.fullmatch(text):
        return {}
    with contextlib.suppress(ValueError, OverflowError):  # whole if no default shows through
        defaults = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3)
        dates = {_parser().parse(text, default=each, ignoretz=True).date() for each in defaults}
        return {_ANY: dates.pop()} if len(dates) == 1 else {}
    return {}


@functools.cache
def _parser() -> Any:
    from dateutil import parser

    class FixedCentury(parser.parserinfo):  # dateutil's own moves with the clock
        def convertyear(self, year: int, century_specified: bool = False) -> int:
            return year if century_specified or year > 99 else _full_year(year)

    return parser.parser(FixedCentury())


def _full_year(two_digits: int) -> int:
    return _FIRST_YEAR + (two_digits - _FIRST_YEAR) % 100


def _counted(text: str) -> datetime.datetime | None:
    for digits, (epoch, a_day) in _COUNTS.items():
        if re.fullmatch(digits, text):
            return epoch + datetime.timedelta(seconds=round(float(text) / a_day * 86_400))
    return None


def _valid(options: dict[str, Sequence[str]]) -> Readings:
    found = {}
    for order, (year, month, day) in options.items():
        if len(year) in (2, 4):
            full = int(year) if len(year) == 4 else _full_year(int(year))
            with contextlib.suppress(ValueError):
                found[order] = datetime.date(full, int(month), int(day))
    return found


@functools.lru_cache(maxsize=2**16)
def clock_of(cell: Any) -> datetime.time:
    """A date's time of day, with its offset from UTC if it states one."""
    text = text_of(cell)
    if moment := _counted(text):
        return moment.time().replace(tzinfo=datetime.UTC)
    if not (found := _CLOCK.search(re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", text))):
        return datetime.time()
    hour = int(found["hour"])
    hour = hour % 12 + 12 * (found["half"].upper() == "PM") if found["half"] else hour
    offset = re.sub("^[A-Za-z]+", "Z", found["offset"] or "")
    with contextlib.suppress(ValueError):
        return datetime.time.fromisoformat(
            f"{hour:02}:{found['minute']}:{found['second'] or '00'}{offset}"
        )
    return datetime.time()


def formatted(cell: Any, date_format: str) -> Any:
    """The cell as a date and time, if it is text in that format of strptime's."""
    text = text_of(cell)
    with contextlib.suppress(ValueError, re.error):
        if text.isdigit():  # a number has lost any first zero
            text = text.zfill(len(datetime.date(2000, 12, 31).strftime(date_format)))
        return datetime.datetime.strptime(text, date_format)
    return cell


def format_of(cell: Any, date: datetime.date) -> str:
    """A format by which a cell of digits is that date."""
    text = text_of(cell)
    order = next(order for order, each in date_readings(cell).items() if each == date)
    found = _NUMERIC.fullmatch(text)
    assert found is not None
    codes = dict(
        zip(_ORDERS[order], ("%Y" if len(found[4]) == 4 else "%y", "%m", "%d"), strict=True)
    )
    clock = re.sub(r"\d+:\d\d", "%H:%M", re.sub(r"(?<=:\d\d):\d\d", ":%S", text[found.end(4) :]))
    return found[2].join(codes[at] for at in range(3)) + clock


def read_dates(
    sheet: Sheet,
    cells: Sequence[tuple[int, Any]],
    counted: bool = False,
    daily: bool = False,
    likely: Collection[datetime.date | None] = (),
    advice: Callable[[Any, list[datetime.date]], str] = lambda *_: "",
) -> list[datetime.date]:
    """Of (row, cell). The clear ones settle whether the day or the month comes first. So does
    being `daily`, or having a date that is `likely`, if only one reading is or has.

    `advice` ends the refusal of a cell, given its readings.
    """
    found = [date_readings(cell, counted) for _, cell in cells]
    orders = list(_ORDERS)
    for (row, cell), each in zip(cells, found, strict=True):
        if not each:
            sheet.fail(row, f"expected a date, not {text_of(cell)[:40]!r}{advice(cell, [])}")
        if _ANY not in each and not (orders := [order for order in orders if order in each]):
            sheet.fail(row, f"{text_of(cell)!r} has its day and month in another order than above")
    options = list({tuple(each.get(_ANY) or each[order] for each in found) for order in orders})
    if daily:
        options = list(map(_in_one_century, options))
        options = [each for each in options if len(options) == 1 or _is_daily(each)] or options
    options = [each for each in options if not set(likely).isdisjoint(each)] or options
    for (row, cell), *dates in zip(cells, *options, strict=True) if len(options) > 1 else ():
        if len(either := sorted(set(dates))) > 1:
            cause = f"may be {' or '.join(map(str, either))}; write dates in that form"
            sheet.fail(row, f"{text_of(cell)!r} {cause}{advice(cell, either)}")
    return list(options[0])


def _in_one_century(dates: tuple[datetime.date, ...]) -> tuple[datetime.date, ...]:
    """A history that runs through 1968 and 1969 in two digits has not leapt 99 years."""
    years = {each.year for each in dates}
    late = _FIRST_YEAR + 99
    if not {_FIRST_YEAR, late} <= years:
        return dates
    while late - 1 in years:
        late -= 1
    return tuple(each.replace(each.year - 100) if each.year >= late else each for each in dates)


def _is_daily(dates: Sequence[datetime.date]) -> bool:
    return not dates or (max(dates) - min(dates)).days <= 3 * len(set(dates))
