"""Applies what the user says, and what is known of a vendor, to a file's columns and cells."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.columns.said import Place, Said, Told
from dualvol.inputs.grid.cells import rough_number
from dualvol.inputs.grid.dates import date_readings, formatted
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row, Sheet
from dualvol.inputs.grid.vocabulary import DATA, bare, entries, heading_of
from dualvol.problem.labels import key_of, text_of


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
    for at, text in enumerate(typed):
        columns[at] = replace(columns[at], typed=text)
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
