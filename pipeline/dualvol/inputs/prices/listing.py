"""One asset's prices in a file."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.sheets import Row, Sheet
from dualvol.inputs.grid.vocabulary import is_missing
from dualvol.problem.labels import text_of
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Series:
    """Oldest first."""

    dates: NDArray[np.datetime64]
    closes: Floats
    adjusted: Floats  # the closes, if the file has no others

    def on(self, days: NDArray[np.bool_]) -> "Series":
        return Series(self.dates[days], self.closes[days], self.adjusted[days])


@dataclass(frozen=True)
class Listing:
    """Where they are. They are read only if the asset is used."""

    name: str
    layout: Layout
    rows: Sequence[tuple[datetime.date, Row]]
    close: Column
    adjusted: Column
    named: bool = True  # by the file's content or the user, and not by the file's name
    divisor: Column | None = None  # by which to adjust the closes
    currency: str = ""
    has_own_columns: bool = True  # which the assets of a long file share

    @property
    def sheet(self) -> Sheet:
        return self.layout.sheet

    def read(self, until: datetime.date | None) -> Series:
        at = self.adjusted.at
        found = dict[datetime.date, Row]()
        # The latest closes need no adjusting, and may not have been yet.
        is_plain = self.close is self.adjusted
        known = () if is_plain else (date for date, (_, c) in self.rows if not is_missing(c[at]))
        last = max(known, default=datetime.date.max)
        for date, (number, cells) in self.rows:
            at = self.adjusted.at if date <= last else self.close.at
            if is_missing(cells[at]) or (until is not None and date > until):
                continue
            first, before = found.setdefault(date, (number, cells))
            if before[at] != cells[at]:
                self._refuse_second_price(date, (first, before), (number, cells))
        dates = sorted(found)
        rows = [found[date] for date in dates]
        adjusted = self._prices(self.adjusted, dates, rows)
        closes = adjusted if self.close is self.adjusted else self._prices(self.close, dates, rows)
        if self.divisor:
            adjusted = closes / self._prices(self.divisor, dates, rows)
        days = np.array([date.toordinal() for date in dates], "timedelta64[D]")
        return Series(np.datetime64("0000-12-31") + days, closes, adjusted)

    def _prices(self, column: Column, dates: list[datetime.date], rows: list[Row]) -> Floats:
        at = column.at
        stand_ins = {self.close.at: self.adjusted.at, self.adjusted.at: self.close.at}
        other = stand_ins.get(at, at)
        own = [
            (n, self.name, c[other if other != at and is_missing(c[at]) else at]) for n, c in rows
        ]
        values = np.array(self.sheet.numbers(own))
        for k in np.flatnonzero(values <= 0)[:1]:
            cause = f"{self.name!r} has a price of {values[k]:g} on {dates[k]}"
            self.sheet.fail(rows[k][0], f"{cause}; leave the cell empty if there was none")
        unit = column.unit("amount") if column.heading.fields or column.told else None  # Macy's (M)
        return values * column.scale * (unit.scale if unit else 1)

    def _refuse_second_price(self, date: datetime.date, first: Row, second: Row) -> NoReturn:
        """A column in which the two rows differ may name their assets."""
        layout = self.layout

        def tells_apart(column: Column) -> bool:
            at = column.at
            if text_of(first[1][at]) == text_of(second[1][at]) or layout.is_dated(column):
                return False
            return 2 * len({text_of(cells[at]) for _, cells in layout.body}) <= len(layout.body)

        choices = list[tuple[str, dict[str, Any]]]()
        if column := next(filter(tells_apart, layout.columns), None):
            if self.has_own_columns:
                line = {"asset": layout.place(column), "close": self._close_beside(column)}
                choices.append((f"If {column} names the assets", line))
            kept = {column.heading.text: text_of(first[1][column.at])}
            choices.append(("To keep one kind of row", {"only": kept}))
        cause = f"{self.name!r} has another price on {date}, in row {first[0]}"
        layout.refuse(cause, *choices, row=second[0])

    def _close_beside(self, names: Column) -> str | int:
        """Its own, unless that is the column of names."""
        layout = self.layout
        if self.close is not names:
            return layout.place(self.close)
        closes = [each for each in layout.columns if each is not names and layout.is_numeric(each)]
        return layout.place(closes[0]) if len(closes) == 1 else "HEADING"
