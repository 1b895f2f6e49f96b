"""A column of maturities: dates, tenors, or numbers in some unit."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import is_number, rough_number
from dualvol.inputs.grid.dates import date_readings
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.symbols import Symbol
from dualvol.inputs.grid.vocabulary import is_missing, units_in
from dualvol.problem.labels import text_of

_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?([^\W\d_]+)(?: 00:00:00)?")  # pandas adds the time
_MOST_YEARS = 50
_MOST_WHOLE_YEARS = 20  # more, if all are whole, are likely days or months
_MOST_UNCHECKED_YEARS = 2  # if no price would show that they are months

Maturity = datetime.date | float


def is_maturity(cell: Any) -> bool:
    return is_number(cell) or bool(date_readings(cell)) or tenor_of(cell) is not None


def tenor_of(cell: Any) -> float | None:
    """In years, of such as 3M or 90 days."""
    found = _TENOR.fullmatch(text_of(cell))
    units = [each for each in (found and units_in(found[2])) or () if each.of == "time"]
    return float(found[1]) * units[0].scale if found and units else None


def read_maturities(
    layout: Layout, column: Column, rows: Sequence[Row], symbols: Sequence[Symbol | None]
) -> list[Maturity]:
    found = dict[int, Maturity]()
    dated = []
    counted = []
    unit = column.unit("time")
    for row, symbol in zip(rows, symbols, strict=True):
        cell = row[1][column.at]
        if symbol and (is_missing(cell) or symbol.maturity in date_readings(cell).values()):
            found[row[0]] = symbol.maturity
        elif (tenor := tenor_of(cell)) is not None:
            found[row[0]] = tenor
        elif date_readings(cell, counted=not unit) or not is_number(cell):
            dated.append(row)
        else:
            counted.append(row)
    found |= zip((n for n, _ in dated), layout.dates(column, "maturity", dated), strict=True)
    if counted:
        _check_years(layout, column, counted)
        values = layout.numbers({"maturity": column}, counted)["maturity"]
        years = layout.measured(column, "maturity", values, "time")
        found |= zip((number for number, _ in counted), years, strict=True)
    return [found[number] for number, _ in rows]


def _check_years(layout: Layout, column: Column, rows: Sequence[Row]) -> None:
    """A number with no unit is years, unless anything suggests otherwise."""
    if column.unit("time") or column.has_said_unit:
        return
    values = [rough_number(cells[column.at]) or 0.0 for _, cells in rows]
    largest = max(values)
    row = rows[values.index(largest)][0]
    if re.fullmatch(r"\d{6}", text_of(largest)):
        line = layout.saying(column, "maturity", format="%y%m%d")
        layout.refuse(
            f"expected a date, not {text_of(largest)}", ("If it is YYMMDD", line), row=row
        )
    is_whole = all(float(each).is_integer() for each in values)
    in_vols = not {"bid_vol", "vol"}.isdisjoint(layout.uses.values())
    most = _MOST_UNCHECKED_YEARS if in_vols else _MOST_WHOLE_YEARS
    is_count = is_whole and (largest > most or not column.heading.means("maturity", "expiry"))
    if column.heading.aside or is_count or largest > _MOST_YEARS:
        choices = (
            (f"For {each}", layout.saying(column, "maturity", unit=each))
            for each in ("years", "months", "days")
        )
        layout.refuse(f"{largest:g} under {column} may be years, months or days", *choices, row=row)
    if is_whole and largest > _MOST_UNCHECKED_YEARS:
        layout.note(f"{column} was read as years, up to {largest:g}.")
