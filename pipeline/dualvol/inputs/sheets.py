"""A grid of cells from CSV, TSV, xlsx or a data frame."""

import csv
import io
import itertools
import os
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from dualvol.errors import InputError
from dualvol.inputs.cells import Percent, decimal_mark, is_number, readings, text_of
from dualvol.inputs.files import decode, read_bytes

MAX_ASSETS = 5000
_MOST_LINES = MAX_ASSETS + 100  # rows that are not empty, or columns
_FILE_BYTES, _UNPACKED_BYTES = 100_000_000, 300_000_000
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

    def sheet(self, source: Any, key: str, suits: Callable[[Sheet], bool]) -> Sheet:
        """`suits` picks among a workbook's sheets, unless the path ends in #NAME."""
        if not isinstance(source, str | os.PathLike):
            return _from_frame(source, key)
        name, wanted = os.fspath(source), None
        if ".xlsx#" in name.lower():
            name, wanted = name.rsplit("#", 1)
        content = read_bytes(self.folder / os.path.expanduser(name), _FILE_BYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name}: is an old or encrypted workbook; save it as xlsx or CSV")
        if content.startswith(b"PK\x03\x04"):
            return _from_workbook(name, content, wanted, suits)
        text, guessed = decode(name, content, self.encoding)
        if guessed:
            self.notes.append(
                f"{name} is not Unicode and was read as Windows-1252; "
                "if a name looks wrong, set market.encoding."
            )
        return _from_text(name, text)


def _tidy(name: str, rows: Iterable[tuple[int, Sequence[Any]]], commas: bool = False) -> Sheet:
    kept: list[Row] = []
    for number, cells in rows:
        used = next((at for at in range(len(cells), 0, -1) if text_of(cells[at - 1])), 0)
        if used:
            kept.append((number, list(cells[:used])))
        if max(len(kept), used) > _MOST_LINES:
            raise InputError(f"{name}, row {number}: is beyond the limit of {MAX_ASSETS:,} assets")
    width = max((len(cells) for _, cells in kept), default=0)
    return Sheet(name, [(n, cells + [None] * (width - len(cells))) for n, cells in kept], commas)


def _from_text(name: str, text: str) -> Sheet:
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
        reader = parse(delimiter)
        rows = ((reader.line_num, row) for row in reader if not (row and row[0].startswith("sep=")))
        return _tidy(name, rows, delimiter == ",")
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as CSV: {error}") from None


def _from_workbook(
    name: str, content: bytes, wanted: str | None, suits: Callable[[Sheet], bool]
) -> Sheet:
    import openpyxl

    def value(cell: Any) -> Any:
        marked = isinstance(cell.value, int | float) and "%" in (cell.number_format or "")
        return Percent(cell.value) if marked else cell.value

    try:
        with (
            zipfile.ZipFile(io.BytesIO(content)) as archive,
            warnings.catch_warnings(action="ignore"),
        ):
            if sum(each.file_size for each in archive.infolist()) > _UNPACKED_BYTES:
                raise InputError(f"{name}: unpacks to more than {_UNPACKED_BYTES / 1e6:.0f} MB")
            book, sheets = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True),
                [],
            )
            for page in book.worksheets:
                if wanted in (None, page.title):
                    page.reset_dimensions()
                    rows = ([value(cell) for cell in row] for row in page.iter_rows())
                    sheets.append(_tidy(f"{name}#{page.title}", enumerate(rows, start=1)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: cannot be read as xlsx: {error}") from None
    suited = sheets if len(sheets) == 1 else [sheet for sheet in sheets if suits(sheet)]
    if len(suited) != 1:
        raise InputError(f"{name}: say which sheet, as {name}#NAME; it has {book.sheetnames}")
    return suited[0]


def labels_of(index: Any) -> list[Any] | None:
    """A pandas index's labels, unless it only counts the rows."""
    labels = index.tolist()
    return None if labels == list(range(len(labels))) else labels


def _from_frame(frame: Any, key: str) -> Sheet:
    if not hasattr(frame, "columns"):
        raise InputError(
            f"{key}: expected a file's path or a data frame, not a {type(frame).__name__}"
        )
    header, names, rows = (
        labels_of(frame.columns),
        labels_of(frame.index),
        frame.to_numpy(object).tolist(),
    )
    if names is not None:
        rows = [[str(name), *row] for name, row in zip(names, rows, strict=True)]
    if header is not None:
        rows.insert(0, ["index"] * (names is not None) + [str(each) for each in header])
    return _tidy(key, enumerate(rows, start=int(header is None)))
