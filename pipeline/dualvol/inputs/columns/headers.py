"""Finds a file's header, with any second row of headings or of units."""

from collections.abc import Collection, Sequence
from typing import Any

from dualvol.inputs.columns.applied import as_said, check_said, is_at, layout_of
from dualvol.inputs.columns.commas import check_commas
from dualvol.inputs.columns.layout import Layout, is_counter
from dualvol.inputs.columns.said import Said
from dualvol.inputs.grid.cells import is_number
from dualvol.inputs.grid.dates import date_readings
from dualvol.inputs.grid.sheets import Row, Sheet, is_blank
from dualvol.inputs.grid.vocabulary import heading_of, units_in, word_among
from dualvol.problem.labels import key_of, text_of

_HEADER_ROWS = 50  # in which it is looked for
_NUMERIC = ("spot", "price", "vol_min", "vol_max", "dividend", "weight", "strike", "bid", "ask")
_OVER_TWO_ROWS = (
    "vol_min",
    "vol_max",
    "vol_low",
    "vol_high",
    "bid_vol",
    "ask_vol",
    "dividend_yield",
)


def has_header(sheet: Sheet, said: Said, wanted: Collection[str]) -> bool:
    return _header_index(sheet, said, wanted) is not None


def _header_index(sheet: Sheet, said: Said, wanted: Collection[str]) -> int | None:
    """Of the first row with the most known headings, if one of them is `wanted`."""
    places = [each for each in said.places.values() if isinstance(each, str)]

    def score(cells: list[Any]) -> int:
        texts = [each for each in cells if isinstance(each, str) and not is_number(each)]
        told = sum(any(is_at(place, 0, each) for place in places) for each in texts)
        headings = list(map(heading_of, texts))
        if sum(map(is_number, cells)) > 1 or not (told or any(h.means(*wanted) for h in headings)):
            return 0
        return 2 * told + sum(bool(each.fields) + each.means(*wanted) for each in headings)

    scores = [score(cells[: 4 * _HEADER_ROWS]) for _, cells in sheet.rows[:_HEADER_ROWS]]
    best = max(scores, default=0)
    return scores.index(best) if best else None


def lay_out(sheet: Sheet, said: Said, wanted: Collection[str], notes: list[str]) -> Layout:
    """Of a file with one header and a record in each row, or else in each column."""
    sheet = as_said(sheet, said)
    if not sheet.rows:
        sheet.fail(None, "is empty")
    if said.header == 0:
        return layout_of(sheet, said, None, [None] * len(sheet.rows[0][1]), sheet.rows, notes)
    at = said_header(sheet, said)
    if at is None:
        sheet, at = _found_header(sheet, said, wanted)
    if at + 1 < len(sheet.rows) and _is_lower_header(sheet.rows[at][1], sheet.rows[at + 1][1]):
        at += 1
    row, header = sheet.rows[at]
    body = sheet.rows[at + 1 :]
    if at and _is_lower_header(sheet.rows[at - 1][1], header):
        header = _joined(sheet.rows[at - 1][1], header)
    if body and _is_units(body[0][1]):
        pairs = zip(header, map(text_of, body.pop(0)[1]), strict=True)
        header = [f"{text_of(a)} ({b})" if _is_unit(b) else a for a, b in pairs]
    titles = list(map(key_of, sheet.rows[at][1]))
    body = [each for each in body if not _is_comment(each) and not _repeats(each, titles)]
    if lacks_corner(header, body) and (
        heading_of(header[0]).means(*_NUMERIC) or is_counter([cells[0] for _, cells in body])
    ):
        header = [None, *header[:-1]]
    layout = layout_of(sheet, said, row, header, body, notes)
    layout.banner = sheet.rows[:at]
    above = [n for n, cells in layout.banner if sum(map(is_number, cells)) > len(header) / 2]
    layout.leave_out(above, "above the header")
    check_commas(layout)
    check_said([layout])
    return layout


def said_header(sheet: Sheet, said: Said) -> int | None:
    if not said.header:
        return None
    numbers = [number for number, _ in sheet.rows]
    if said.header not in numbers:
        sheet.fail(said.header, f"is empty, but {said.path}.header names it")
    return numbers.index(said.header)


def _found_header(sheet: Sheet, said: Said, wanted: Collection[str]) -> tuple[Sheet, int]:
    """Failing any known heading, it is the text above the first row with several numbers."""
    at = _header_index(sheet, said, wanted)
    if len(sheet.rows) <= _HEADER_ROWS:
        turned = sheet.transposed()
        across = _header_index(turned, said, wanted)
        upright = max(_count_numeric(sheet, at), 1)
        if across is not None and _count_numeric(turned, across) > upright:
            return turned, across
    filled = [sum(not is_blank(cell) for cell in cells) for _, cells in sheet.rows[:_HEADER_ROWS]]
    is_title = at is not None and filled[at] <= min(2, max(filled) / 2)
    if at is None or is_title:
        widest = [k for k, count in enumerate(filled) if 2 * count > max(filled)]
        at = next((k for k in widest if not any(map(is_number, sheet.rows[k][1]))), at)
    if at is None:
        advice = said.advice(("To give columns by their numbers", {"header": 0}))
        sheet.fail(None, f"has no header row.{advice}")
    return sheet, at


def _count_numeric(sheet: Sheet, header: int | None) -> int:
    cells = [] if header is None else sheet.rows[header][1]
    return len({field for each in cells for field in heading_of(each).fields} & set(_NUMERIC))


def _joined(upper: list[Any], lower: list[Any]) -> list[Any]:
    """Such as Volatility, merged over Min and Max."""

    def joined(merged: str, above: Any, below: Any) -> Any:
        whole = f"{merged} {text_of(below)}"
        is_known = [heading_of(each).means(*_OVER_TWO_ROWS) for each in (whole, merged, below)]
        return above if is_blank(below) else whole if is_known == [True, False, False] else below

    return list(map(joined, spread(list(map(text_of, upper))), upper, lower))


def _is_lower_header(upper: list[Any], lower: list[Any]) -> bool:
    pairs = zip(_joined(upper, lower), lower, strict=True)
    is_joined = any(joined != below and not is_blank(below) for joined, below in pairs)
    return is_joined and not any(map(is_number, lower))


def spread(row: list[str]) -> list[str]:
    """Over the cells that a merged one leaves empty."""
    last = ""
    return [last := text or last for text in row]


def _is_unit(text: str) -> bool:
    return bool(text) and units_in(text) is not None


def _is_units(cells: list[Any]) -> bool:
    texts = [text for text in map(text_of, cells) if text]
    if any((is_number(each) and each != "000") or date_readings(each) for each in texts):
        return False
    return any(map(units_in, texts)) and 2 * sum(map(_is_unit, texts)) >= len(texts)


def _is_comment(row: Row) -> bool:
    first = row[1][0]
    is_option = isinstance(first, str) and first[:1] == "#" and word_among(first, "call", "put")
    return isinstance(first, str) and (first.lstrip().startswith("# ") or bool(is_option))


def _repeats(row: Row, titles: list[str]) -> bool:
    return all(key_of(cell) == title for cell, title in zip(row[1], titles, strict=True))


def lacks_corner(header: Sequence[Any], body: Sequence[Row]) -> bool:
    """R gives no heading to the rows' names, so that every row is one cell longer."""
    is_short = len(header) > 1 and is_blank(header[-1]) and not is_blank(header[-2])
    return is_short and bool(body) and not any(is_blank(cells[-1]) for _, cells in body)
