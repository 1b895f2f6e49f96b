"""Finds a file's header, and lays its columns out as the user and its vendor say."""

import difflib
import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.columns.layout import Column, Layout, is_counter
from dualvol.inputs.columns.said import Place, Said, Told
from dualvol.inputs.grid.cells import is_number, rough_number
from dualvol.inputs.grid.dates import date_readings, formatted
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row, Sheet, is_blank
from dualvol.inputs.grid.vocabulary import DATA, bare, entries, heading_of, units_in, word_among
from dualvol.problem.labels import key_of, text_of

_HEADER_ROWS = 50  # in which it is looked for
_NUMERIC = ("spot", "price", "vol_min", "vol_max", "dividend", "weight", "strike", "bid", "ask")
_NAMES = ("name", "asset", "ticker", "id", "identifier", "other_ticker", "other_identifier")
_TEXTS = (*_NAMES, "remark", "sector", "place", "currency", "class", "description", "other_name")
_OVER_TWO_ROWS = (
    "vol_min",
    "vol_max",
    "vol_low",
    "vol_high",
    "bid_vol",
    "ask_vol",
    "dividend_yield",
)
_SPLIT_NUMBER = re.compile(r"(?:^|,)[-+$]*\d{1,3},\d+(?:\.\d+)?%?(?:,|$)")


def as_said(sheet: Sheet, said: Said) -> Sheet:
    choices = (f"If it is a decimal {n}" for n in ("point", "comma"))
    advice = said.advice(*zip(choices, ({"decimal": "."}, {"decimal": ","}), strict=True))
    return replace(sheet, decimal=said.decimal, decimal_advice=f"add a decimal place.{advice}")


def is_at(place: Place, at: int, cell: Any) -> bool:
    """Whether the user means this column. A unit in its heading need not be typed."""
    if isinstance(place, int):
        return place == at + 1
    texts = key_of(cell), re.sub(r" ?\([^()]*\)$", "", key_of(cell))
    return key_of(place) in texts or bare(place) == heading_of(cell).key != ""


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
    at += at + 1 < len(sheet.rows) and _is_lower_header(sheet.rows[at][1], sheet.rows[at + 1][1])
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
        if across is not None and _count_numeric(turned, across) > max(
            _count_numeric(sheet, at), 1
        ):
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


def layout_of(
    sheet: Sheet,
    said: Said,
    row: int | None,
    header: Sequence[Any],
    body: Sequence[Row],
    notes: list[str],
    typed: Sequence[str] = (),
) -> Layout:
    """With the user's words applied to its columns and its cells. `typed` has the headings as the
    file has them, if `header` has only a part of each."""
    columns = [Column(at, heading_of(cell)) for at, cell in enumerate(header)]
    columns = (
        [replace(c, typed=t) for c, t in zip(columns, typed, strict=True)] if typed else columns
    )
    layout = Layout(sheet, said, row, columns, list(body), notes)
    for place in said.ignore:
        for column in columns_at(layout, place):
            layout.use(column, "ignored, as told")
    for heading, kept in said.only.items():
        for column in columns_at(layout, heading):
            _keep_only(layout, column, kept)
    for role, told in said.roles.items():
        _apply(layout, role, told)
    _apply_vendors(layout)
    return layout


def columns_at(layout: Layout, place: Place) -> list[Column]:
    own = layout.columns[: len(layout.sheet.rows[0][1])]
    exact = [
        each
        for each in own
        if isinstance(place, str) and key_of(place) in map(key_of, (each.heading.text, each.typed))
    ]
    return exact or [each for each in own if is_at(place, each.at, each.heading.text)]


def _keep_only(layout: Layout, column: Column, kept: set[str]) -> None:
    def is_kept(cell: Any) -> bool:
        is_listed = key_of(cell) in kept or key_of(rough_number(cell) or cell) in kept
        return is_listed or any(str(d) in kept for d in date_readings(cell).values())

    before = len(layout.body)
    layout.body = [row for row in layout.body if is_kept(row[1][column.at])]
    if not layout.body:
        layout.refuse(f"{layout.said.path}.only leaves no row, by {column}")
    layout.note(
        f"{layout.said.path}.only left out {before - len(layout.body):,} row(s), by {column}."
    )


def _apply(layout: Layout, role: str, told: Told) -> None:
    side, _, rest = role.partition("_")
    role, side_said = (rest, side) if side in ("call", "put") else (role, None)
    if told.place is None:
        found = [Column(len(layout.columns), replace(heading_of(""), text=f"= {told.value}"))]
        layout.columns.append(found[0])
        layout.body = [(number, [*cells, told.value]) for number, cells in layout.body]
    else:
        found = columns_at(layout, told.place)
    for column in found:
        heading = replace(column.heading, side=side_said or column.heading.side)
        own = replace(column, heading=heading, role=role, told=told)
        if column.role is None:
            layout.columns[column.at] = own
        else:  # one column in two roles, such as a price that is both bid and ask
            own = layout.add_copy(own)
        if told.values or told.date_format:
            for _, cells in layout.body:
                cell = told.values.get(key_of(cells[own.at]), cells[own.at])
                cells[own.at] = formatted(cell, told.date_format) if told.date_format else cell


def _apply_vendors(layout: Layout) -> None:
    by_key = {each.heading.key: each for each in layout.columns}
    for vendor in DATA["vendors"]:
        if not by_key.keys() >= set(entries(vendor["headings"])):
            continue
        for heading, scale in vendor.get("scales", {}).items():
            column = by_key[bare(heading)]
            values = [rough_number(each) or 0 for each in layout.sample(column)]
            is_raw = all(each.is_integer() for each in map(float, values))
            if not column.has_said_unit and is_raw and max(values, default=0) * scale >= 1:
                told = Told(vendor["name"], heading, scale=scale)
                layout.columns[column.at] = replace(column, told=told)
                layout.note(f"{column} was multiplied by {scale:g}, as {vendor['name']}'s must be.")
        for column in (by_key[each] for each in entries(vendor.get("unsigned", ""))):
            for _, cells in layout.body:
                cell = cells[column.at]
                cells[column.at] = (
                    abs(cell) if isinstance(cell, int | float) else text_of(cell).lstrip("-")
                )


def check_said(layouts: Sequence[Layout]) -> None:
    """Whatever the user names must be in one of the files."""
    for path, place in layouts[0].said.places.items():
        if not any(columns_at(each, place) for each in layouts):
            texts = [c.heading.text for each in layouts for c in each.columns if c.heading.text]
            near = difflib.get_close_matches(str(place), texts, 1)
            hint = (
                f"did you mean {near[0]!r}?"
                if near
                else f"it has {some(list(map(repr, texts)), 12)}"
            )
            raise InputError(f"{path}: {layouts[0].sheet.name} has no column {place!r:.60}; {hint}")


def check_commas(layout: Layout) -> None:
    """A comma in a number with no quotes round it pushes the rest of its row to the right."""
    sheet = layout.sheet
    own = layout.columns[: len(sheet.rows[0][1])]
    headed = [each for each in own if each.heading.text]
    if not sheet.comma_separated or not headed:
        return
    last = headed[-1].at
    for number, cells in layout.body if last + 1 < len(own) else ():
        beyond = [
            each for each in own[last + 1 :] if each.role is None and each.at not in layout.uses
        ]
        if any(not is_blank(cells[each.at]) for each in beyond) and any(map(is_number, cells)):
            sheet.fail(number, "has more cells than the header; a comma in a number needs quotes")
    for column in itertools.takewhile(lambda each: _is_spare(layout, each), headed[:0:-1]):
        _check_spill(layout, column)


def _is_spare(layout: Layout, column: Column) -> bool:
    is_unknown = not column.heading.fields and layout.said.kind != "history"  # there, an asset
    is_for_text = column.heading.means(*_TEXTS) or is_unknown
    return is_for_text and column.role is None and column.at not in layout.uses


def _check_spill(layout: Layout, column: Column) -> None:
    """Of a column at the end, which has a number only in rows where one may have been split."""
    spilt = []
    for number, cells in layout.body:
        cell = cells[column.at]
        if is_number(cell) and not (column.heading.means(*_NAMES) and text_of(cell).isdigit()):
            if not _SPLIT_NUMBER.search(",".join(map(text_of, cells[: column.at + 1]))):
                return
            spilt.append((number, cell))
    if spilt and (column.heading.means("remark", "sector") or 2 * len(spilt) <= len(layout.body)):
        layout.refuse(
            f"has the number {spilt[0][1]} under {column}, as if an earlier one had been split at "
            "its comma; such a number needs quotes",
            ("If the row is right", {"ignore": [layout.place(column)]}),
            row=spilt[0][0],
        )
