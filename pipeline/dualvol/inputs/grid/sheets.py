"""A grid of cells from delimited text, a workbook or a data frame."""

import contextlib
import csv
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from dualvol.errors import InputError
from dualvol.inputs.grid.cells import decimal_mark, is_number, readings
from dualvol.inputs.grid.files import decode, read_bytes
from dualvol.inputs.grid.vocabulary import heading_of
from dualvol.inputs.grid.workbooks import Page, is_xml_workbook, xlsx_pages, xml_pages
from dualvol.problem.assets import MAX_ASSETS
from dualvol.problem.labels import text_of

_FILE_BYTES = 100_000_000
_PLAIN_LINES = re.compile(r"(?:-?\d{1,99}+\.?\d*+\n)*+")
_DELIMITERS = "\t;|,"
_SAMPLE = 60  # rows and columns that show a file's delimiter and its decimal mark
_SAMPLE_CHARACTERS = 1_000_000
_GAP = 256  # empty columns, beyond all that are used, after which a cell is a stray
_TERMS = ("kind", "strike", "maturity", "expiry")  # by which a frame of quotes may be indexed
_SPARE_LINES = 100  # for titles, headers and footers

Row = tuple[int, list[Any]]  # its number as the user sees it, and its cells


class Limit(NamedTuple):
    """On the rows that are not empty, and on the columns."""

    most: int
    noun: str


ASSETS = Limit(MAX_ASSETS, "assets")
ROWS = Limit(3_000_000, "rows")


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]  # none is empty, and all are as long
    comma_separated: bool = False
    strays: tuple[int, ...] = ()  # the rows that had cells far to the right of all others
    line: str = "row"  # or "column", once it is transposed
    decimal: str | None = None  # "point" or "comma", if the user has said
    decimal_advice: str = "add a decimal place"

    def where(self, row: int | None) -> str:
        return self.name if row is None else f"{self.name}, {self.line} {row}"

    def fail(self, row: int | None, cause: str) -> NoReturn:
        raise InputError(f"{self.where(row)}: {cause}")

    def transposed(self) -> "Sheet":
        columns = enumerate(map(list, zip(*(cells for _, cells in self.rows), strict=True)), 1)
        rows = [(number, cells) for number, cells in columns if any(map(text_of, cells))]
        return replace(self, rows=rows, line="column", comma_separated=False)

    def numbers(self, cells: Sequence[tuple[int, str, Any]]) -> list[float]:
        """Of (row, column's name, cell). The clear ones settle whether 1,234 is a thousand."""
        texts = [cell for _, _, cell in cells]
        with contextlib.suppress(TypeError, ValueError):  # unless all are plain text
            if self._usual_mark == "point" and _PLAIN_LINES.fullmatch("\n".join(texts) + "\n"):
                return list(map(float, texts))
        found = [readings(cell) for _, _, cell in cells]
        mark = self.decimal or decimal_mark(found) or self._usual_mark
        values = []
        for (row, column, cell), each in zip(cells, found, strict=True):
            options = {value for value in each if value is not None}
            if not options:
                shown = repr(text_of(cell)[:40]) if text_of(cell) else "an empty cell"
                self.fail(row, f"{column}: expected a number, not {shown}")
            if len(options) > 1 and mark is None:
                either = f"{cell!r} may be {each.point:g} or {each.comma:g}"
                self.fail(row, f"{column}: {either}; {self.decimal_advice}")
            values.append(options.pop() if len(options) == 1 else getattr(each, str(mark)))
        return values

    @functools.cached_property
    def _usual_mark(self) -> str | None:
        sample = (readings(cell) for _, cells in self.rows[:_SAMPLE] for cell in cells[:_SAMPLE])
        return self.decimal or decimal_mark(sample) or ("point" if self.comma_separated else None)


@dataclass
class Reader:
    """Reads the files that one problem names, and keeps what its user should be told."""

    folder: Path
    encoding: str | None
    notes: list[str] = field(default_factory=list)

    def sheet(
        self, source: Any, key: str, suits: Callable[[Sheet], bool], limit: Limit = ASSETS
    ) -> Sheet:
        """`suits` picks among a workbook's sheets, unless the path ends in #NAME."""
        if not isinstance(source, str | os.PathLike):
            return _from_frame(source, key, limit)
        sheet = self._from_file(os.fspath(source), suits, limit)
        if sheet.strays:
            self.notes.append(
                f"{sheet.name}: cells over {_GAP} columns to the right of the rest were not read, "
                f"in {len(sheet.strays):,} row(s) from row {sheet.strays[0]}."
            )
        return sheet

    def _from_file(self, name: str, suits: Callable[[Sheet], bool], limit: Limit) -> Sheet:
        wanted = None
        if re.search(r"\.xls[xm]?#", name, re.IGNORECASE):
            name, wanted = name.rsplit("#", 1)
        content = read_bytes(self.folder / os.path.expanduser(name), _FILE_BYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name}: is an old or encrypted workbook; save it as xlsx or CSV")
        if content.startswith(b"PK\x03\x04"):
            return _from_workbook(name, xlsx_pages(name, content), wanted, suits, limit)
        text, guessed = decode(name, content, self.encoding)
        if guessed:
            self.notes.append(
                f"{name} is not Unicode and was read as Windows-1252; "
                "if a name looks wrong, set market.encoding."
            )
        if is_xml_workbook(text):
            return _from_workbook(name, xml_pages(text), wanted, suits, limit)
        return _from_text(name, text, limit)


def is_blank(cell: Any) -> bool:
    return cell is None or (type(cell) is str and not cell) or not text_of(cell)


def _reach(cells: Sequence[Any], width: int) -> int:
    """How many cells a row uses, without any beyond a gap. Earlier rows use `width`."""
    end = min(width, len(cells))
    for at in range(width, len(cells)):
        if at - end >= _GAP:
            break
        if not is_blank(cells[at]):
            end = at + 1
    while end and is_blank(cells[end - 1]):
        end -= 1
    return end


def _tidy(
    name: str, rows: Iterable[tuple[int, Sequence[Any]]], limit: Limit, commas: bool = False
) -> Sheet:
    kept: list[Row] = []
    strays = []
    width = 0
    for number, cells in rows:
        if used := _reach(cells, width):
            kept.append((number, list(cells[:used])))
        width = max(width, used)
        if not all(map(is_blank, filter(None, cells[width + _GAP :]))):
            strays.append(number)
        if max(len(kept), used) > limit.most + _SPARE_LINES:
            raise InputError(
                f"{name}, row {number}: is beyond the limit of {limit.most:,} {limit.noun}"
            )
    for _, cells in kept:
        cells += [None] * (width - len(cells))
    return Sheet(name, kept, commas, tuple(strays))


def _from_text(name: str, text: str, limit: Limit) -> Sheet:
    def parse(part: str, delimiter: str) -> Any:
        lines = (each[0] for each in re.finditer(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]++", part))
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")

    def count_numbers(delimiter: str) -> int:
        rows = itertools.islice(parse(text[:_SAMPLE_CHARACTERS], delimiter), _SAMPLE)
        try:
            return sum(is_number(cell) for row in rows for cell in row[:_SAMPLE])
        except csv.Error:  # by the wrong delimiter, a wide row is one overlong cell
            return -1

    try:
        delimiter = max(
            (each for each in _DELIMITERS if each in text or each == ","), key=count_numbers
        )
        if delimiter == "," and count_numbers(" ") > 2 * max(count_numbers(","), 0):
            delimiter, text = " ", text.removeprefix("# ")  # numpy's header is a comment
        reader = parse(text, delimiter)
        rows = ((reader.line_num, row) for row in reader if not (row and row[0].startswith("sep=")))
        return _tidy(name, rows, limit, delimiter in ", ")
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as CSV: {error}") from None


def _from_workbook(
    name: str,
    pages: Iterable[Page],
    wanted: str | None,
    suits: Callable[[Sheet], bool],
    limit: Limit,
) -> Sheet:
    titles = []
    sheets = []
    too_large = []  # which may be another reader's, such as a long history beside the assets
    try:
        for title, rows in pages:
            titles.append(title)
            if wanted in (None, title):
                try:
                    sheets.append(_tidy(f"{name}#{title}", rows, limit))
                except InputError as error:
                    too_large.append(error)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: cannot be read as a workbook: {error}") from None
    sheets = [each for each in sheets if each.rows] or sheets
    suited = sheets if len(sheets) == 1 and not too_large else list(filter(suits, sheets))
    if too_large and not suited:
        raise too_large[0]
    if len(suited) != 1:
        raise InputError(f"{name}: say which sheet, as {name}#NAME; it has {titles}")
    return suited[0]


def labels_of(index: Any) -> list[Any] | None:
    """A pandas index's labels, unless it only counts the rows."""
    labels = index.tolist()
    return None if labels == list(range(len(labels))) else labels


def _from_frame(frame: Any, key: str, limit: Limit) -> Sheet:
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
    corner = str(frame.index.name) if heading_of(frame.index.name).means(*_TERMS) else "index"
    rows = [[corner] * (names is not None) + each for each in heads] + rows
    return _tidy(key, enumerate(rows, start=1 - len(heads)), limit)
