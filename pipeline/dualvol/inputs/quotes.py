"""`market.quotes`: a row for each option that can be traded."""

import re
from typing import Any

from dualvol.inputs.cells import Percent, heading_of, is_number
from dualvol.inputs.dates import date_readings, read_dates
from dualvol.inputs.sheets import Sheet
from dualvol.problem.labels import key_of, text_of

OPTION_HEADINGS = {
    "kind": ("kind", "type", "optiontype", "callput", "putcall", "cp", "right"),
    "strike": ("strike", "strikeprice"),
    "maturity": ("maturity", "expiry", "expiration", "expirydate", "expirationdate", "years"),
}
_HEADINGS = {
    **OPTION_HEADINGS,
    "bid": ("bid", "bidprice"),
    "ask": ("ask", "askprice", "offer"),
    "asset": ("asset",),
    "limit": ("limit",),
}
_REQUIRED = list(_HEADINGS)[:5]
_SYMBOLS = ("underlying", "ticker", "symbol")  # which may name an asset, or else the index
_KINDS = {"c": "call", "calls": "call", "p": "put", "puts": "put"}


def quotes_header(sheet: Sheet) -> int | None:
    rows = (set(map(heading_of, cells)) for _, cells in sheet.rows[:50])
    return next((at for at, row in enumerate(rows) if row & set(_HEADINGS["strike"])), None)


def kind_of(cell: Any) -> str:
    kind = re.sub(r"[ -]", "_", key_of(cell))
    return _KINDS.get(kind, kind)


def read_quotes(sheet: Sheet, names: list[str] | None, notes: list[str]) -> dict[str, Any]:
    """The keys of each hedge, by how a message refers to it."""
    if (at := quotes_header(sheet)) is None:
        sheet.fail(None, f"has no header row with the columns {', '.join(_REQUIRED)}")
    row, header = sheet.rows[at]
    body = sheet.rows[at + 1 :]
    headings = list(map(heading_of, header))
    columns = {}
    for key, known in _HEADINGS.items():
        for each in [each for each in known if each in headings][:1]:
            if headings.count(each) > 1:
                sheet.fail(row, f"two columns are headed {key!r}; give each option its own row")
            columns[key] = headings.index(each)
        if key in _REQUIRED and key not in columns:
            sheet.fail(row, f"has no column {key!r}")
    priced = [columns[key] for key in ("strike", "bid", "ask")]
    while body and not any(is_number(body[-1][1][at]) for at in priced):
        notes.append(f"{sheet.name}: row {body.pop()[0]} was taken for a footer.")
    body = [(number, cells) for number, cells in body if not text_of(cells[0]).startswith("# ")]
    if not body:
        sheet.fail(row, "there are no quotes below the header")

    quotes: dict[int, dict[str, Any]] = {number: {} for number, _ in body}
    symbols = [headings.index(each) for each in _SYMBOLS if each in headings]
    assets = set(map(key_of, names or ()))
    last = max(k for k, each in enumerate(headings) if each)
    numbers = []
    dates = []
    for number, cells in body:
        if sheet.comma_separated and any(map(text_of, cells[last + 1 :])):
            sheet.fail(number, "has more cells than the header; a decimal comma needs quotes")
        quotes[number]["kind"] = kind_of(cells[columns["kind"]])
        named = [cells[at] for at in symbols if key_of(cells[at]) in assets]
        for cell in [cells[columns["asset"]]] if "asset" in columns else named[:1]:
            counted = text_of(cell).isdigit() and key_of(cell) not in assets
            quotes[number]["asset"] = int(text_of(cell)) if counted else text_of(cell) or None
        for key in ("strike", "maturity", "bid", "ask", "limit"):
            cell = cells[columns[key]] if key in columns else None
            if key == "maturity" and (date_readings(cell, True) or not is_number(cell)):
                dates.append((number, cell))
            elif key != "limit" or text_of(cell):
                numbers.append((number, key, cell))
    for (number, key, _), value in zip(numbers, sheet.numbers(numbers), strict=True):
        if isinstance(value, Percent) or "%" in text_of(header[columns[key]]):
            sheet.fail(number, f"{key}: is a percentage; give it in the underlying's own units")
        quotes[number][key] = value
    for (number, _), date in zip(dates, read_dates(sheet, dates, counted=True), strict=True):
        quotes[number]["maturity"] = date
    others = {text_of(c[at]) for n, c in body for at in symbols[:1] if not quotes[n].get("asset")}
    if len(others - {""}) > 1 and headings[symbols[0]] == "underlying":
        sheet.fail(None, f"quotes several underlyings that are no asset: {sorted(others)[:4]}")
    return {f"{sheet.name}, row {number}:": each for number, each in quotes.items()}
