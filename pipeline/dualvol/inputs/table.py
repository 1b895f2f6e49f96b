"""`market.table`: a row per asset."""

import difflib
import re
from dataclasses import dataclass

from dualvol.inputs.cells import Percent, from_percent, key_of, text_of
from dualvol.inputs.sheets import Sheet

# Headings, without case, spaces or punctuation. Earlier ones win.
_HEADINGS = {
    "names": ("name", "names", "asset", "assets", "assetname", "ticker", "symbol", "id", "index"),
    "spot": ("spot", "spotprice", "price"),
    "vol_min": ("volmin", "minvol", "volatilitymin", "minvolatility", "minimumvolatility"),
    "vol_max": ("volmax", "maxvol", "volatilitymax", "maxvolatility", "maximumvolatility"),
    "dividend": ("dividend", "dividends", "dividendyield", "divyield"),
    "weights": ("weight", "weights"),
}
# A bare number above these is more likely a percentage than a fraction.
_LARGEST_FRACTION = {"vol_min": 2.0, "vol_max": 2.0, "dividend": 0.3}


@dataclass(frozen=True)
class Table:
    columns: dict[str, list[float]]
    names: list[str] | None
    rows: list[str]  # how a message refers to each asset


def _heading(cell: object) -> str:
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", key_of(cell))


def header_index(sheet: Sheet) -> int | None:
    """Of the first row with the most known headings, if one of them is for numbers."""
    known = {heading for key, each in _HEADINGS.items() if key != "names" for heading in each}
    counts = [len(known & set(map(_heading, cells))) for _, cells in sheet.rows[:50]]
    return counts.index(max(counts)) if any(counts) else None


def read_table(sheet: Sheet, lognormal: bool) -> Table:
    at = header_index(sheet)
    if at is None:
        sheet.fail(None, "has no header row with a column such as spot, vol_min or vol_max")
    header_row, header = sheet.rows[at]
    body = [(n, cells) for n, cells in sheet.rows[at + 1 :] if not _is_comment(cells)]
    if not body:
        sheet.fail(header_row, "there are no assets below the header")
    columns = _columns(sheet, header_row, header)
    last = max(at for at, cell in enumerate(header) if text_of(cell))
    for number, cells in body:
        if sheet.comma_separated and any(map(text_of, cells[last + 1 :])):
            sheet.fail(number, "has more cells than the header; a decimal comma needs quotes")

    names = None
    if "names" in columns:
        position = columns.pop("names")
        names = distinct_names(sheet, [(number, cells[position]) for number, cells in body])
    values = sheet.numbers(
        [(n, key, cells[at]) for key, at in columns.items() for n, cells in body]
    )
    read = {}
    for index, (key, position) in enumerate(columns.items()):
        own = zip((n for n, _ in body), values[index * len(body) :], strict=False)
        limit = _LARGEST_FRACTION.get(key) if lognormal or key == "dividend" else None
        read[key] = _fractions(sheet, key, list(own), "%" in text_of(header[position]), limit)
    return Table(read, names, [f"{sheet.name}, row {number}" for number, _ in body])


def _is_comment(cells: list[object]) -> bool:
    return text_of(cells[0]).startswith("# ")


def distinct_names(sheet: Sheet, cells: list[tuple[int, object]]) -> list[str]:
    seen: dict[str, int] = {}
    for number, cell in cells:
        if not key_of(cell):
            sheet.fail(number, "the name is empty")
        if key_of(cell) in seen:
            sheet.fail(
                number,
                f"the name {text_of(cell)!r} is a duplicate of one in row {seen[key_of(cell)]}",
            )
        seen[key_of(cell)] = number
    return [text_of(cell) for _, cell in cells]


def _columns(sheet: Sheet, row: int, header: list[object]) -> dict[str, int]:
    headings, columns = list(map(_heading, header)), {}
    for key, known in _HEADINGS.items():
        found = next((each for each in known if each in headings), None)
        if found is None:  # ignoring a misspelt optional column would change the price silently
            others = [h for h in headings if not any(h in each for each in _HEADINGS.values())]
            for near in difflib.get_close_matches(known[0], others, 1, 0.8) * (key != "names"):
                sheet.fail(
                    row, f"unknown column {header[headings.index(near)]!r}; did you mean {key!r}?"
                )
        elif headings.count(found) > 1:
            sheet.fail(row, f"two columns are headed {key!r}")
        else:
            columns[key] = headings.index(found)
    first = [text_of(cells[0]) for number, cells in sheet.rows if number > row]
    if "names" not in columns and not headings[0] and all(first):
        columns["names"] = 0
    return columns


def _fractions(
    sheet: Sheet, key: str, values: list[tuple[int, float]], in_percent: bool, limit: float | None
) -> list[float]:
    bare = [(number, value) for number, value in values if not isinstance(value, Percent)]
    if in_percent:
        if key.startswith("vol") and bare and 0 < max(value for _, value in bare) < 1:
            sheet.fail(
                bare[0][0],
                f"{key}: {bare[0][1]:g} under a % heading is ambiguous; add a percent sign",
            )
        return [float(v if isinstance(v, Percent) else from_percent(v)) for _, v in values]
    for number, value in bare:
        if limit is not None and abs(value) > limit:
            sheet.fail(
                number,
                f"{key}: {value:g} with no percent sign is ambiguous; "
                f"write {value:g}% or {100 * value:g}%",
            )
    return [float(value) for _, value in values]
