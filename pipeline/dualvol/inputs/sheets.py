"""A grid of cells from delimited text, a workbook or a data frame."""

import contextlib
import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from dualvol.errors import InputError
from dualvol.inputs.cells import decimal_mark, is_number, readings
from dualvol.inputs.files import decode, read_bytes
from dualvol.inputs.workbooks import Page, is_xml_workbook, xlsx_pages, xml_pages
from dualvol.problem.assets import MAX_ASSETS
from dualvol.problem.labels import text_of

_MOST_LINES = MAX_ASSETS + 100  # rows that are not empty, or columns
_FILE_BYTES = 100_000_000
_PLAIN_LINES = re.compile(r"(?:-?\d+\.?\d*\n)*+")
_DELIMITERS = "\t;|,"

Row = tuple[int, list[Any]]  # its number as the user sees it, and its cells


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]  # none is empty, and all are as long
    comma_separated: bool = False

    def fail(self, row: int | None, cause: str) -> NoReturn:
        raise InputError(f"{self.name}{'' if row is None else f', row {row}'}: {cause}")

    def numbers(self, cells: Sequence[tuple[int, str, Any]]) -> list[float]:
        """Of (row, column's name, cell). The clear ones settle whether 1,234 is a thousand."""
        if self.comma_separated and _PLAIN_LINES.fullmatch("".join(f"{c[2]}\n" for c in cells)):
            with contextlib.suppress(ValueError):
                return [float(cell) for _, _, cell in cells]
        found = [readings(cell) for _, _, cell in cells]
        mark = decimal_mark(found) or ("point" if self.comma_separated else None)
        values = []
        for (row, column, cell), each in zip(cells, found, strict=True):
            options = {value for value in each if value is not None}
            if not options:
                shown = repr(text_of(cell)[:40]) if text_of(cell) else "an empty cell"
                self.fail(row, f"{column}: expected a number, not {shown}")
            if len(options) > 1 and mark is None:
                self.fail(
                    row,
                    f"{column}: {cell!r} may be {each.point:g} or {each.comma:g}; "
                    "add a decimal place",
                )
            values.append(options.pop() if len(options) == 1 else getattr(each, str(mark)))
        return values


@dataclass
class Reader:
    """Reads the files that one problem names, and keeps what its user should be told."""

    folder: Path
    encoding: str | None
    notes: list[str] = field(default_factory=list)

    def sheet(
        self, source: Any, key: str, suits: Callable[[Sheet], bool], most: int = _MOST_LINES
    ) -> Sheet:
        """`suits` picks among a workbook's sheets, unless the path ends in #NAME."""
        if not isinstance(source, str | os.PathLike):
            return _from_frame(source, key, most)
        name = os.fspath(source)
        wanted = None
        if re.search(r"\.xls[xm]?#", name, re.IGNORECASE):
            name, wanted = name.rsplit("#", 1)
        content = read_bytes(self.folder / os.path.expanduser(name), _FILE_BYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name}: is an old or encrypted workbook; save it as xlsx or CSV")
        if content.startswith(b"PK\x03\x04"):
            return _from_workbook(name, xlsx_pages(name, content), wanted, suits, most)
        text, guessed = decode(name, content, self.encoding)
        if guessed:
            self.notes.append(
                f"{name} is not Unicode and was read as Windows-1252; "
                "if a name looks wrong, set market.encoding."
            )
        if is_xml_workbook(text):
            return _from_workbook(name, xml_pages(text), wanted, suits, most)
        return _from_text(name, text, most)


def _tidy(
    name: str, rows: Iterable[tuple[int, Sequence[Any]]], most: int, commas: bool = False
) -> Sheet:
    kept: list[Row] = []
    for number, cells in rows:
        used = next((at for at in range(len(cells), 0, -1) if text_of(cells[at - 1])), 0)
        if used:
            kept.append((number, list(cells[:used])))
        if max(len(kept), used) > most:
            limit = f"{MAX_ASSETS:,} assets" if most == _MOST_LINES else f"{most:,} rows"
            raise InputError(f"{name}, row {number}: is beyond the limit of {limit}")
    width = max((len(cells) for _, cells in kept), default=0)
    return Sheet(name, [(n, cells + [None] * (width - len(cells))) for n, cells in kept], commas)


def _from_text(name: str, text: str, most: int) -> Sheet:
    def parse(delimiter: str) -> Any:
        return csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=delimiter != "\t"
        )

    def count_numbers(delimiter: str) -> int:
        return sum(
            is_number(cell) for row in itertools.islice(parse(delimiter), 60) for cell in row[:60]
        )

    try:
        delimiter = max(
            (each for each in _DELIMITERS if each in text or each == ","), key=count_numbers
        )
        if delimiter == "," and count_numbers(" ") > 2 * count_numbers(","):
            delimiter, text = " ", text.removeprefix("# ")  # numpy's header is a comment
        reader = parse(delimiter)
        rows = ((reader.line_num, row) for row in reader if not (row and row[0].startswith("sep=")))
        return _tidy(name, rows, most, delimiter in ", ")
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as CSV: {error}") from None


def _from_workbook(
    name: str, pages: Iterable[Page], wanted: str | None, suits: Callable[[Sheet], bool], most: int
) -> Sheet:
    titles = []
    sheets = []
    try:
        for title, rows in pages:
            titles.append(title)
            if wanted in (None, title):
                sheets.append(_tidy(f"{name}#{title}", rows, most))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: cannot be read as a workbook: {error}") from None
    suited = sheets if len(sheets) == 1 else [sheet for sheet in sheets if suits(sheet)]
    if len(suited) != 1:
        raise InputError(f"{name}: say which sheet, as {name}#NAME; it has {titles}")
    return suited[0]


def labels_of(index: Any) -> list[Any] | None:
    """A pandas index's labels, unless it only counts the rows."""
    labels = index.tolist()
    return None if labels == list(range(len(labels))) else labels


def _from_frame(frame: Any, key: str, most: int) -> Sheet:
    if not hasattr(frame, "columns"):
        raise InputError(
            f"{key}: expected a file's path or a data frame, not a {type(frame).__name__}"
        )
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    header = labels_of(frame.columns)
    names = labels_of(frame.index)
    rows = frame.to_numpy(object).tolist()
    if names is not None:
        rows = [[str(name), *row] for name, row in zip(names, rows, strict=True)]
    levels = [] if header is None else range(frame.columns.nlevels)
    heads = [list(map(str, frame.columns.get_level_values(level))) for level in levels]
    rows = [["index"] * (names is not None) + each for each in heads] + rows
    return _tidy(key, enumerate(rows, start=1 - len(heads)), most)
