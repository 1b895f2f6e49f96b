"""Price files as vendors and pandas write them: wide, long, or one for each asset."""

import collections
import datetime
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.columns.applied import as_said, check_said, columns_at, layout_of
from dualvol.inputs.columns.commas import check_commas
from dualvol.inputs.columns.headers import lacks_corner, said_header
from dualvol.inputs.columns.layout import Column, Layout, is_counter
from dualvol.inputs.columns.said import Said
from dualvol.inputs.grid.cells import is_number
from dualvol.inputs.grid.sheets import ROWS, Reader, Row, Sheet, is_blank
from dualvol.inputs.grid.vocabulary import heading_of, is_missing, matches
from dualvol.inputs.prices.days import date_column, dates_by_column, is_date, other_date_columns
from dualvol.inputs.prices.headings import (
    CLOSES,
    OTHER_TICKERS,
    TICKERS,
    Heads,
    is_like_a_ticker,
    name_and_field,
    read_heads,
)
from dualvol.inputs.prices.listing import Listing
from dualvol.problem.labels import key_of, text_of

_KEY = "market.history"
_UNUSED = "prices of an asset that is not in the problem"
_SAMPLE = 8  # rows that show which columns are of text
_NO_ASSETS = ("volume", "change", "calendar", "row_label")  # among the headings of a wide file
_MOST_TURNED = 6000  # rows of a file that may have its dates across the top


def read_listings(reader: Reader, given: Any, said: Said) -> list[Listing]:
    """From a file or a data frame, a list of files, or a table of files by asset."""
    listings = []
    if isinstance(given, Mapping):
        for name, source in given.items():
            found = _listings(reader, source, said)
            own = [each for each in found if len(found) == 1 or key_of(each.name) == key_of(name)]
            if not own:
                _refuse_several(found, name)
            listings.append(replace(own[0], name=text_of(name), named=True))
    else:
        for source in given if isinstance(given, list | tuple) else [given]:
            listings += _listings(reader, source, said)
        # The sheets of one workbook would all be named after it.
        unnamed = collections.Counter(each.name for each in listings if not each.named)
        listings = [
            replace(each, name=each.sheet.name.partition("#")[2] or each.name)
            if unnamed[each.name] > 1
            else each
            for each in listings
        ]
    seen: dict[str, Listing] = {}
    for each in listings:
        if seen.setdefault(key_of(each.name), each) is not each:
            each.sheet.fail(None, f"{each.name!r} is also in {seen[key_of(each.name)].sheet.name}")
    if not listings:
        raise InputError(f"{_KEY}: names no file")
    check_said(layouts_of(listings))
    return listings


def layouts_of(listings: Sequence[Listing]) -> list[Layout]:
    return list(dict.fromkeys(each.layout for each in listings))


def _refuse_several(found: list[Listing], name: str) -> None:
    layout = found[0].layout
    layout.refuse(f"has no prices of {name!r}", ("If a column is its close", {"close": "HEADING"}))


def _listings(reader: Reader, source: Any, said: Said) -> list[Listing]:
    stem = PurePath(source).stem if isinstance(source, str | os.PathLike) else "asset 1"
    if hasattr(source, "to_frame"):
        source = source.to_frame("Close" if source.name is None else source.name)
    sheet = reader.sheet(source, _KEY, lambda each: date_column(each, said) is not None, ROWS)
    layout, heads, dates = _lay_out(as_said(sheet, said), said, reader.notes)
    found = list(_columns_by_asset(layout, heads))
    if not found:
        layout.lacks({"close": layout.is_numeric})
    own_dates = dates_by_column(layout, dates, [close for _, close, _ in found])
    listings = []
    for name, close, adjusted in found:
        rows = own_dates(close)
        listing = Listing(name, layout, rows, close, adjusted, currency=heads.units[close.at])
        layout.uses |= dict.fromkeys([close.at, adjusted.at], _UNUSED)
        if not name and close is adjusted:
            listing = replace(listing, divisor=layout.take("adjustment", "adjustment"))
        if name:
            listings.append(listing)
        elif ticker := _ticker_column(layout):
            listings += _by_ticker(listing, ticker)
        else:
            stem = re.sub(r"(?i)([._]us)?(_d)?$", "", stem)
            listings.append(replace(listing, name=stem, named=False))
    return listings


def _lay_out(sheet: Sheet, said: Said, notes: list[str]) -> tuple[Layout, Heads, list[int]]:
    """Also the columns of dates, with the main one first."""
    if len(sheet.rows) < 2 and not any(is_number(c) for _, cells in sheet.rows for c in cells):
        sheet.fail(None, "has no prices")
    if (found := date_column(sheet, said)) is None and len(sheet.rows) <= _MOST_TURNED:
        found = date_column(turned := sheet.transposed(), said)
        sheet = turned if found else sheet
    if found is None:
        line = {"date": {"heading": "HEADING", "format": "%d/%m/%Y"}}
        advice = said.advice(("If it has them in another form", line))
        sheet.fail(None, f"has no column of dates; it needs a row for each day.{advice}")
    at, counted = found

    def is_priced(cells: list[Any]) -> bool:
        return any(is_number(cell) for k, cell in enumerate(cells) if k != at)

    dated = (k for k, (_, cells) in enumerate(sheet.rows) if is_date(cells[at], said, counted))
    first = next((k for k in dated if is_priced(sheet.rows[k][1])), None)
    if first is None:
        sheet.fail(None, "has dates but no prices")
    body = sheet.rows[first:]
    dates = [at, *other_date_columns(sheet, first, at, counted)]
    header = said_header(sheet, said)
    above = sheet.rows[:first] if header is None else [sheet.rows[header]]
    above = [row for row in above if said.header != 0 and not is_date(row[1][at], said, counted)]
    rows = [list(map(text_of, cells)) for _, cells in above] or [[""] * len(body[0][1])]
    if len(rows) == 1 and lacks_corner(rows[0], body) and _has_row_names(sheet, rows[0], body, at):
        rows = [["", *rows[0][:-1]]]
    filled = (k for k in range(len(rows[0])) if not all(is_blank(cells[k]) for _, cells in body))
    counters = [0] * (at != 0 and is_counter([cells[0] for _, cells in body]))
    used = [k for k in filled if k not in dates + counters]
    sample = [cells for _, cells in body[:: len(body) // _SAMPLE + 1]]
    texts = [k for k in used if any(_is_text(cells[k]) for cells in sample)]
    heads = read_heads(rows, used, texts, dates, said)
    titles = [field or name for name, field in zip(heads.names, heads.fields, strict=True)]
    for k in dates:
        titles[k] = next((row[k] for row in rows[::-1] if row[k]), "")
    layout = layout_of(
        sheet, said, above[-1][0] if above else None, titles, body, notes, heads.typed
    )
    layout.uses |= dict.fromkeys(counters, "the rows' numbers")
    layout.uses |= dict.fromkeys(dates, "not needed")
    if not any(titles) and len(titles) - len(layout.uses) > 1 and not (said.assets or said.roles):
        choice = "To give each one's column", {"assets": {"NAME": 2}}
        layout.refuse("has no header that names the assets", choice)
    check_commas(layout)
    return layout, heads, dates


def _is_text(cell: Any) -> bool:
    return not (is_number(cell) or is_missing(cell) or matches("error", cell))


def _has_row_names(sheet: Sheet, header: list[str], body: list[Row], dates: int) -> bool:
    """And not a comma in every last price, which would leave no price with a decimal point."""
    if dates:
        return is_counter([cells[0] for _, cells in body])
    is_whole = not sheet.comma_separated or any("." in text_of(cells[1]) for _, cells in body)
    return is_whole and not heading_of(header[0]).means("date", "trade_date", "time")


def _columns_by_asset(layout: Layout, heads: Heads) -> Iterator[tuple[str, Column, Column]]:
    """Each one's name, if the header gives it, its close and its adjusted close."""
    said = layout.said
    if said.assets:
        for name, told in said.assets.items():
            for column in columns_at(layout, told.place or 0)[:1]:
                close = replace(column, told=told)
                yield name, close, close
        return
    if not any(heads.fields) and not {"close", "adjusted", "asset"} & set(said.roles):
        yield from ((each.heading.text, each, each) for each in _wide(layout))
        return
    by_name = dict[str, list[Column]]()
    for column in layout.columns:
        is_named = column.at < len(heads.names) and heads.fields[column.at]
        by_name.setdefault(heads.names[column.at] if is_named else "", []).append(column)
    for name, columns in by_name.items():
        own = layout.among(columns)
        plain = own.take("close", *CLOSES, fits=lambda each: not _is_remarks(layout, each))
        adjusted = own.take("adjusted", "adjusted")
        if either := plain or adjusted:
            yield name, plain or either, adjusted or either


def _is_remarks(layout: Layout, column: Column) -> bool:
    """Text, and not a vendor's report that it has no prices."""
    sample = layout.sample(column)
    return bool(sample) and not any(is_number(each) or matches("error", each) for each in sample)


def _wide(layout: Layout) -> list[Column]:
    """Those that are each an asset."""
    headings = {each.heading.text for each in layout.columns} - {""}

    def is_asset(column: Column) -> bool:
        heading = column.heading
        is_known = heading.fields and not is_like_a_ticker(heading.text)
        if is_known and (heading.means(*_NO_ASSETS) or not layout.is_numeric(column)):
            return False
        name, field = name_and_field(heading.text, field_first=False) or ("", "")
        if name in headings and heading_of(field).means("volume", "change"):  # QZA return
            return False
        if not heading.text:
            return layout.row is None and layout.is_numeric(column)
        return not _is_remarks(layout, column) or (heading.text.isupper() and not heading.fields)

    found = list(filter(is_asset, layout.free))
    layout.doubts.update(each.at for each in layout.free if layout.is_numeric(each))
    if len({key_of(each.heading.text) for each in found}) < len(found):
        twice = next(each for each in found if isinstance(layout.place(each), int))
        later = [
            each.number for each in found if columns_at(layout, each.heading.text)[0] is not each
        ]
        layout.refuse(
            f"has two columns for {twice}", ("To keep the first of each", {"ignore": later})
        )
    return found


def _ticker_column(layout: Layout) -> Column | None:
    for column in layout.find("asset", *TICKERS, *OTHER_TICKERS):
        count = len({cells[column.at] for _, cells in layout.body})
        if column.role or column.heading.means(*TICKERS) or 1 < count <= len(layout.body) / 2:
            layout.use(column, "asset")
            return column
    return None


def _by_ticker(listing: Listing, column: Column) -> list[Listing]:
    at = column.at
    rows: dict[str, list[tuple[datetime.date, Row]]] = {}
    keys = {cell: key_of(cell) for cell in {cells[at] for _, (_, cells) in listing.rows}}
    for date, row in listing.rows:
        if not keys[row[1][at]]:
            listing.sheet.fail(row[0], "the ticker is empty")
        rows.setdefault(keys[row[1][at]], []).append((date, row))
    currencies = listing.layout.find("", "currency")[:1]

    def listed(own: list[tuple[datetime.date, Row]]) -> Listing:
        cells = own[0][1][1]
        currency = "".join(text_of(cells[each.at]) for each in currencies)
        name = text_of(cells[at])
        return replace(listing, name=name, rows=own, currency=currency, has_own_columns=False)

    return list(map(listed, rows.values()))
