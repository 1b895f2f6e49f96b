"""Rows that a comma in a number has split."""

import itertools
import re

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import is_number
from dualvol.inputs.grid.sheets import is_blank
from dualvol.problem.labels import text_of

_NAMES = ("name", "asset", "ticker", "id", "identifier", "other_ticker", "other_identifier")
_TEXTS = (*_NAMES, "remark", "sector", "place", "currency", "class", "description", "other_name")
_SPLIT_NUMBER = re.compile(r"(?:^|,)[-+$]*\d{1,3},\d+(?:\.\d+)?%?(?:,|$)")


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
