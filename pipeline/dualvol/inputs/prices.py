"""Price files as Yahoo, Stooq and pandas write them: wide, long, or one for each asset."""

import datetime
import itertools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualvol.errors import InputError
from dualvol.inputs.cells import heading_of, is_number
from dualvol.inputs.dates import date_readings, read_dates
from dualvol.inputs.price_headings import price_columns
from dualvol.inputs.sheets import Reader, Row, Sheet
from dualvol.problem.labels import key_of, text_of
from dualvol_engine.numerics.arrays import Floats

_KEY = "market.history"
_MOST_ROWS = 3_000_000
_MISSING = {"", "null", "nan", "na", "n/a", "#n/a", "#n/a n/a", "<na>", "none", "-", "--", "."}


@dataclass(frozen=True)
class Series:
    """One asset's prices, oldest first."""

    dates: NDArray[np.datetime64]
    closes: Floats
    adjusted: Floats  # the closes, if the file has no others


@dataclass(frozen=True)
class Listing:
    """Where an asset's prices are. They are read only if it is used."""

    name: str
    sheet: Sheet
    rows: list[tuple[datetime.date, Row]]
    close: int
    adjusted: int
    named: bool = True  # by the file's content or the user, and not by the file's name

    def read(self, until: datetime.date | None) -> Series:
        sheet = self.sheet
        found = dict[datetime.date, Row]()
        for date, (number, cells) in self.rows:
            if _is_missing(cells[self.adjusted]) or (until is not None and date > until):
                continue
            first, before = found.setdefault(date, (number, cells))
            if before[self.adjusted] != cells[self.adjusted]:
                sheet.fail(number, f"{self.name!r} has another price on {date}, in row {first}")
        dates = sorted(found)

        def column(at: int) -> Floats:
            rows = [found[date] for date in dates]
            own = [(n, self.name, c[self.adjusted if _is_missing(c[at]) else at]) for n, c in rows]
            values = np.array(sheet.numbers(own))
            for k in np.flatnonzero(values <= 0)[:1]:
                cause = f"{self.name!r} has a price of {values[k]:g} on {dates[k]}"
                sheet.fail(rows[k][0], f"{cause}; leave the cell empty if there was none")
            return values

        adjusted = column(self.adjusted)
        closes = adjusted if self.close == self.adjusted else column(self.close)
        days = np.array([date.toordinal() for date in dates], "timedelta64[D]")
        return Series(np.datetime64("0000-12-31") + days, closes, adjusted)


def _is_missing(cell: Any) -> bool:
    return not (isinstance(cell, str) and cell[-1:].isdigit()) and key_of(cell) in _MISSING


def _is_remarks(cells: list[Any]) -> bool:
    return not any(map(is_number, cells)) and not all(map(_is_missing, cells))


def read_listings(reader: Reader, given: Any) -> list[Listing]:
    """From a file or a data frame, a list of files, or a table of files by asset."""
    listings = []
    if isinstance(given, Mapping):
        for name, source in given.items():
            found = _listings(reader, source)
            own = [each for each in found if len(found) == 1 or key_of(each.name) == key_of(name)]
            if not own:
                found[0].sheet.fail(None, f"has no prices of {name!r}")
            listings.append(replace(own[0], name=text_of(name), named=True))
    else:
        for source in given if isinstance(given, list | tuple) else [given]:
            listings += _listings(reader, source)
    seen: dict[str, Listing] = {}
    for each in listings:
        if seen.setdefault(key_of(each.name), each) is not each:
            each.sheet.fail(None, f"{each.name!r} is also in {seen[key_of(each.name)].sheet.name}")
    if not listings:
        raise InputError(f"{_KEY}: names no file")
    return listings


def _listings(reader: Reader, source: Any) -> list[Listing]:
    stem = PurePath(source).stem if isinstance(source, str | os.PathLike) else "asset 1"
    if hasattr(source, "to_frame"):
        source = source.to_frame("Close" if source.name is None else source.name)
    sheet = reader.sheet(source, _KEY, lambda each: _date_column(each) is not None, _MOST_ROWS)
    if (found := _date_column(sheet)) is None:
        sheet.fail(None, "has no column of dates; it needs a row for each day")
    at, counted = found

    def priced(cells: list[Any]) -> bool:
        return any(map(is_number, itertools.chain(cells[:at], cells[at + 1 :])))

    dated = [bool(date_readings(cells[at], counted)) for _, cells in sheet.rows]
    first = next((k for k, (_, c) in enumerate(sheet.rows) if dated[k] and priced(c)), None)
    if first is None:
        sheet.fail(None, "has dates but no prices")
    heads = [[text_of(c) * (k != at) for k, c in enumerate(row)] for _, row in sheet.rows[:first]]
    # An undated row that has prices is refused with the dates. One that has none is a remark.
    body = [row for row, own in zip(sheet.rows, dated, strict=True) if own or priced(row[1])]
    body = [row for row in body if row[0] >= sheet.rows[first][0]]
    dates = read_dates(sheet, [(number, cells[at]) for number, cells in body], counted, daily=True)
    rows = list(zip(dates, body, strict=True))
    used = [k for k in range(len(body[0][1])) if k != at and any(text_of(c[k]) for _, c in body)]
    columns = price_columns(sheet, heads, used)
    last = max((k for head in heads for k, text in enumerate(head) if text), default=used[-1])
    for number, cells in body if sheet.comma_separated and used[-1] > last else ():
        if any(map(text_of, cells[max(last, at) + 1 :])):
            sheet.fail(number, "has more cells than the header; a comma in a number needs quotes")

    listings = []
    stem = re.sub(r"(?i)([._]us)?(_d)?$", "", stem)
    for name, (close, adjusted, ticker) in columns.items():
        listing = Listing(name, sheet, rows, close, adjusted)
        if _is_remarks([cells[adjusted] for _, cells in body]):
            continue
        if ticker is not None and not name:
            listings += _by_ticker(listing, ticker)
        else:
            listings.append(listing if name else replace(listing, name=stem, named=False))
    return listings or sheet.fail(None, "has no column of closing prices")


def _by_ticker(listing: Listing, at: int) -> list[Listing]:
    rows: dict[str, list[tuple[datetime.date, Row]]] = {}
    keys = {cell: key_of(cell) for cell in {cells[at] for _, (_, cells) in listing.rows}}
    for date, row in listing.rows:
        if not keys[row[1][at]]:
            listing.sheet.fail(row[0], "the ticker is empty")
        rows.setdefault(keys[row[1][at]], []).append((date, row))
    return [replace(listing, name=text_of(own[0][1][1][at]), rows=own) for own in rows.values()]


def _date_column(sheet: Sheet) -> tuple[int, bool] | None:
    """Its position, and whether it counts days or seconds."""
    sample = [cells for _, cells in sheet.rows[:: max(len(sheet.rows) // 40, 1)]]
    for counted in (False, True):
        for at in [*range(len(sample[0]))[:20], len(sample[0]) - 1] if sample else ():
            headed = any(re.match("dat|time|day", heading_of(c[at])) for _, c in sheet.rows[:20])
            count = sum(bool(date_readings(cells[at], counted)) for cells in sample)
            if (headed or not counted) and 2 * count >= len(sample):
                return at, counted
    return None
