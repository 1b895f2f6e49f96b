"""A file's columns, and an account of what is made of each."""

import datetime
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from dualvol.inputs.columns.said import Said, Told
from dualvol.inputs.grid.cells import Percent, is_number, scaled
from dualvol.inputs.grid.dates import date_readings, format_of, read_dates
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row, Sheet, is_blank
from dualvol.inputs.grid.vocabulary import UNITS, Heading, Unit, bare, is_missing
from dualvol.problem.labels import key_of, text_of

_SAMPLE = 50  # filled cells that show what a column holds
_UNKNOWN = "not understood, and not used"


@dataclass(frozen=True, eq=False)
class Column:
    at: int
    heading: Heading
    role: str | None = None  # that the user has given it
    told: Told | None = None  # by the user, or else by what is known of its vendor
    typed: str = ""  # its whole heading, if that joins an asset's name to its field
    original: int | None = None  # the file's own column, if this is a copy

    def __str__(self) -> str:
        return repr(self.heading.text[:40]) if self.heading.text else f"column {self.at + 1}"

    @property
    def number(self) -> int:
        """In the file, from 1."""
        return 1 + (self.at if self.original is None else self.original)

    def unit(self, of: str) -> Unit | None:
        """What the user says, a scale included, stands in place of the heading's."""
        units: Sequence[Unit] = self.heading.units
        if self.told and (self.told.unit or self.told.scale):
            units = [self.told.unit] if self.told.unit else []
        return next((each for each in units if each.of == of), None)

    def in_unit(self, name: str) -> "Column":
        return replace(self, heading=replace(self.heading, units=(UNITS[name],)))

    @property
    def has_said_unit(self) -> bool:
        return bool(self.told and (self.told.unit or self.told.scale))

    @property
    def scale(self) -> float:
        return (self.told and self.told.scale) or 1.0


@dataclass(eq=False)
class Layout:
    """`uses` has what was made of each column so far, by its position."""

    sheet: Sheet
    said: Said
    row: int | None  # of the header
    columns: list[Column]
    body: list[Row]
    notes: list[str]
    banner: Sequence[Row] = ()  # the rows above the header
    uses: dict[int, str] = field(default_factory=dict)
    doubts: set[int] = field(default_factory=set)  # known columns that may matter, and are not used

    def among(self, columns: Sequence[Column]) -> "Layout":
        """A part of it, which shares its account."""
        return replace(self, columns=list(columns))

    def add_copy(self, column: Column) -> Column:
        """For a second role of the file's column at that place."""
        self.body = [(number, [*cells, cells[column.at]]) for number, cells in self.body]
        self.columns.append(replace(column, at=len(self.columns), original=column.at))
        return self.columns[-1]

    def sample(self, column: Column) -> list[Any]:
        """Filled cells from all over it."""
        for step in (max(len(self.body) // _SAMPLE, 1), 1):
            cells = (row[column.at] for _, row in self.body[::step])
            if found := [each for each in cells if not is_missing(each)][: 2 * _SAMPLE]:
                return found
        return []

    def mostly(self, column: Column, holds: Callable[[Any], Any]) -> bool:
        sample = self.sample(column)
        return 2 * sum(map(bool, map(holds, sample))) > len(sample)

    def is_numeric(self, column: Column) -> bool:
        return self.mostly(column, is_number)

    def is_dated(self, column: Column) -> bool:
        return self.mostly(column, date_readings)

    def is_text(self, column: Column) -> bool:
        return self.mostly(column, lambda cell: not is_number(cell) and not date_readings(cell))

    @property
    def free(self) -> list[Column]:
        """Those of which nothing has been said or made."""
        return [each for each in self.columns if each.role is None and each.at not in self.uses]

    def find(self, role: str, *fields: str) -> list[Column]:
        """Those that the user gives that role, or else those with the fields, best first."""
        if told := [each for each in self.columns if each.role == role]:
            return told
        free = self.free
        found = (
            column
            for name in fields
            for column in sorted(
                (each for each in free if name in each.heading.fields),
                key=lambda each: each.heading.fields[name],
            )
        )
        return list(dict.fromkeys(found))

    def take(
        self, role: str, *fields: str, fits: Callable[[Column], bool] = lambda _: True
    ) -> Column | None:
        """The best that `fits`. An equally good one that differs from it is a second reading."""
        if not (found := [each for each in self.find(role, *fields) if each.role or fits(each)]):
            return None
        best, *others = [each for each in found if self.sample(each)] or found
        for other in others:
            if all(key_of(cells[best.at]) == key_of(cells[other.at]) for _, cells in self.body):
                self.use(other, f"a copy of {best}")
            elif _are_rivals(best, other, fields):
                self.refuse(
                    f"two columns may be the {role}: {best} and {other}",
                    *((f"For {self.named(c)}", {role: self.place(c)}) for c in (best, other)),
                )
            else:
                self.use(other, f"passed over for {best}")
                if self.sample(other) and self.is_dated(other) == self.is_dated(best):
                    self.note(f"{best} was read as the {role}, and not {other}, which differs.")
        self.use(best, role)
        return best

    def use(self, column: Column, use: str) -> None:
        self.uses[column.at] = use

    def place(self, column: Column) -> str | int:
        """How `market.columns` can refer to it."""
        key = key_of(column.heading.text)
        return column.heading.text if key and self._headings.count(key) <= 1 else column.number

    def named(self, column: Column) -> str:
        place = self.place(column)
        return f"column {place}" if isinstance(place, int) else str(column)

    @functools.cached_property
    def _headings(self) -> list[str]:
        return [key_of(each.heading.text) for each in self.columns if each.original is None]

    def saying(self, column: Column, role: str, **more: Any) -> dict[str, Any]:
        return {role: {"heading": self.place(column), **more}}

    def ratio_choices(self, column: Column, role: str) -> list[tuple[str, dict[str, Any]]]:
        """The two readings of a ratio that has no unit."""
        return [
            ("If it is in percent", self.saying(column, role, unit="%")),
            ("If it is a fraction", self.saying(column, role, unit="fraction")),
        ]

    def refuse(
        self, cause: str, *choices: tuple[str, dict[str, Any]], row: int | None = None
    ) -> NoReturn:
        """Each choice has when it applies, and the keys of `market.columns` that say so."""
        ending = f".{self.said.advice(*choices)}" if choices else ""
        self.sheet.fail(self.row if row is None else row, cause + ending)

    def lacks(
        self, wanted: Mapping[str, Callable[[Column], bool]], otherwise: str = ""
    ) -> NoReturn:
        """`wanted` has which columns could serve, by role. Only a sole one is proposed."""
        spare = [each for each in self.free if self.sample(each)]
        unknown = [each for each in spare if not each.heading.fields]
        line = {}
        for role, fits in wanted.items():
            found = list(filter(fits, unknown))
            line[role] = self.place(found[0]) if len(found) == 1 else "HEADING"
        places = list(line.values())
        line = {role: "HEADING" if places.count(each) > 1 else each for role, each in line.items()}
        others = f"; its unused columns are {some(list(map(str, spare)), 12)}" * bool(spare)
        cause = f"has no column for {', '.join(wanted)}{otherwise}{others}"
        self.refuse(cause, ("To say which is which", line))

    def numbers(self, columns: Mapping[str, Column], rows: Sequence[Row]) -> dict[str, list[float]]:
        """As they are typed, by role. All are read at once, as they share a decimal mark."""
        cells = [(n, role, own[each.at]) for role, each in columns.items() for n, own in rows]
        values = self.sheet.numbers(cells)
        return {role: values[k * len(rows) : (k + 1) * len(rows)] for k, role in enumerate(columns)}

    def measured(self, column: Column, role: str, values: Sequence[float], of: str) -> list[float]:
        """As fractions, years or plain amounts. A cell's own percent sign has been counted."""
        unit = column.unit(of)
        if column.told and column.told.unit and unit is None:
            self.refuse(
                f"{column.told.path}.unit: {column.told.unit.name!r} does not suit a {role}"
            )
        how = [f"in {unit.name}"] if unit else []
        how += [f"times {column.scale:g}"] * (column.scale != 1)
        self.use(column, ", ".join([role, *how]))
        if column.heading.aside and not column.has_said_unit:
            self.note(
                f"{column} was read as the {role}, and ({column.heading.aside}) was not read."
            )
        factor = column.scale * (unit.scale if unit else 1)
        return [scaled(v, column.scale if isinstance(v, Percent) else factor) for v in values]

    def dates(
        self,
        column: Column,
        role: str,
        rows: Sequence[Row],
        daily: bool = False,
        likely: Collection[datetime.date | None] = (),
    ) -> list[datetime.date]:
        def advice(cell: Any, either: list[datetime.date]) -> str:
            formats = {f"For {each}": format_of(cell, each) for each in either}
            if not either and any(map(str.isdigit, text_of(cell))):
                formats = {"For dates in another form, with its own codes": "%d/%m/%Y"}
            return "." + self.said.advice(
                *((when, self.saying(column, role, format=each)) for when, each in formats.items())
            )

        cells = [(number, own[column.at]) for number, own in rows]
        return read_dates(self.sheet, cells, True, daily, likely, advice)

    def note(self, text: str) -> None:
        if (text := f"{self.sheet.name}: {text}") not in self.notes:
            self.notes.append(text)

    def leave_out(self, rows: Sequence[int], why: str) -> None:
        if rows:
            listed = some(list(map(str, rows)))
            self.note(f"left out {self.sheet.line}{'s' * (len(rows) > 1)} {listed}: {why}.")

    def account(self) -> list[dict[str, Any]]:
        """A line for each column. Those that were not understood get a note too."""
        uses = {each: self._use_of(each) for each in self.columns}
        if unknown := [str(each) for each, use in uses.items() if use == _UNKNOWN]:
            self.note(
                f"these columns were not used: {some(unknown)}. If one matters, "
                f"{self.said.path} can say what it is; its `ignore` ends this note."
            )
        return [
            {"file": self.sheet.name, "column": c.number, "heading": c.heading.text, "use": use}
            for c, use in uses.items()
            if use
        ]

    def _use_of(self, column: Column) -> str:
        if column.at in self.uses:
            return self.uses[column.at]
        if all(is_blank(cells[column.at]) for _, cells in self.body):
            return "empty" * bool(column.heading.text)
        if is_counter([cells[column.at] for _, cells in self.body]) and not column.heading.fields:
            return "the rows' numbers"
        known = column.heading.fields and column.at not in self.doubts
        return "not needed" if known or column.role else _UNKNOWN


def cell_in(column: Column | None, cells: Sequence[Any]) -> Any:
    """None if the file has no such column."""
    return None if column is None else cells[column.at]


def check_one_day(layout: Layout, rows: Sequence[Row]) -> None:
    """Of a file in which holdings or positions repeat."""
    for column in filter(layout.is_dated, layout.find("", "date")):
        dated = [row for row in rows if not is_missing(row[1][column.at])]
        if len({text_of(cells[column.at]) for _, cells in dated}) > 1:
            days = sorted(set(layout.dates(column, "date", dated)))
            layout.refuse(
                f"has rows for each {column} of {some(list(map(str, days)))}",
                ("For the latest", {"only": {column.heading.text: str(days[-1])}}),
                ("If they are all held at once", {"ignore": [layout.place(column)]}),
            )


def _are_rivals(best: Column, other: Column, fields: Sequence[str]) -> bool:
    if best.role or best.heading.key == other.heading.key:
        return True
    own = next(each for each in fields if each in best.heading.fields)
    return own in other.heading.fields and best.heading.key != bare(own)


def is_counter(cells: Sequence[Any]) -> bool:
    """Whether they count from 0 or 1."""
    start = {"0": 0, "1": 1}.get(text_of(cells[0])) if cells else None
    return start is not None and all(text_of(c) == str(n) for n, c in enumerate(cells, start))
