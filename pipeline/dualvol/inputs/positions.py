"""`book.table`: a row for each vanilla trade."""

from typing import Any

from dualvol.inputs.cells import Percent, heading_of, is_number
from dualvol.inputs.dates import date_readings, read_dates
from dualvol.inputs.names import some
from dualvol.inputs.quotes import OPTION_HEADINGS, kind_of, quotes_header
from dualvol.inputs.sheets import Row, Sheet
from dualvol.problem.labels import key_of, text_of

_HEADINGS = {
    **OPTION_HEADINGS,
    "quantity": ("quantity", "qty", "position"),
    "name": ("name", "trade", "tradeid", "id"),
    "asset": ("asset", "underlying", "ticker", "symbol"),
}
_REQUIRED = list(_HEADINGS)[:4]
# These would change what a row means, so they cannot be passed over as other columns are.
_REFUSED = {
    **dict.fromkeys(
        ("side", "direction", "buysell", "longshort", "bs"),
        "give a short position a quantity below zero",
    ),
    **dict.fromkeys(
        ("multiplier", "contractsize", "lotsize", "notional"),
        "give the quantity in units of the asset",
    ),
    **dict.fromkeys(
        ("style", "exercise", "exercisestyle", "barrier"),
        "rows are European options, and other trades go under [[trades]]",
    ),
}


def read_positions(sheet: Sheet, names: list[str] | None, notes: list[str]) -> dict[str, Any]:
    """The keys of each row, by how a message refers to it."""
    if (at := quotes_header(sheet)) is None:
        sheet.fail(None, f"has no header row with the columns {', '.join(_REQUIRED)}")
    header = sheet.rows[at][1]
    columns = _columns(sheet, sheet.rows[at], notes)
    body = [row for row in sheet.rows[at + 1 :] if not _is_comment(row, columns)]
    while body and not any(text_of(body[-1][1][columns[key]]) for key in OPTION_HEADINGS):
        notes.append(f"{sheet.name}: row {body.pop()[0]} was taken for a footer.")
    if not body:
        sheet.fail(sheet.rows[at][0], "there are no trades below the header")

    assets = set(map(key_of, names or ()))
    last = max(k for k, each in enumerate(header) if text_of(each))
    rows = dict[int, dict[str, Any]]()
    numbers = []
    dates = []
    for number, cells in body:
        if sheet.comma_separated and any(map(text_of, cells[last + 1 :])):
            sheet.fail(number, "has more cells than the header; a decimal comma needs quotes")
        row = {key: cells[column] for key, column in columns.items()}
        asset = text_of(row.get("asset"))
        counted = asset.isdecimal() and not assets
        rows[number] = {
            "name": text_of(row.get("name")) or None,
            "asset": int(asset) if counted else asset or None,
            "kind": kind_of(row["kind"]),
        }
        numbers += [(number, key, row[key]) for key in ("strike", "quantity")]
        if date_readings(row["maturity"], True) or not is_number(row["maturity"]):
            dates.append((number, row["maturity"]))
        else:
            numbers.append((number, "maturity", row["maturity"]))
    for (number, key, _), value in zip(numbers, sheet.numbers(numbers), strict=True):
        if isinstance(value, Percent) or "%" in text_of(header[columns[key]]):
            sheet.fail(number, f"{key}: is a percentage; give it in the underlying's own units")
        rows[number][key] = value
    for (number, _), date in zip(dates, read_dates(sheet, dates, counted=True), strict=True):
        rows[number]["maturity"] = date
    return {f"{sheet.name}, row {number}:": each for number, each in rows.items()}


def _is_comment(row: Row, columns: dict[str, int]) -> bool:
    """A trade's name may start with # too."""
    cells = row[1]
    return text_of(cells[0]).startswith("#") and not is_number(cells[columns["strike"]])


def _columns(sheet: Sheet, header: Row, notes: list[str]) -> dict[str, int]:
    row, cells = header
    headings = list(map(heading_of, cells))
    for heading, cell in zip(headings, cells, strict=True):
        if heading in _REFUSED:
            sheet.fail(row, f"the column {text_of(cell)!r} is not read; {_REFUSED[heading]}")
    columns = {}
    for key, known in _HEADINGS.items():
        for each in [each for each in known if each in headings][:1]:
            if headings.count(each) > 1:
                sheet.fail(row, f"two columns are headed {key!r}")
            columns[key] = headings.index(each)
        if key in _REQUIRED and key not in columns:
            sheet.fail(row, f"has no column {key!r}")
    unused = [text_of(cell) for at, cell in enumerate(cells) if at not in columns.values()]
    if unused := [repr(each) for each in unused if each not in ("", "index")]:
        notes.append(f"{sheet.name}: these columns were not used: {some(unused)}.")
    return columns
