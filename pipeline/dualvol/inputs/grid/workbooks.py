"""The pages of a workbook: xlsx, or the XML that some issuers save as .xls."""

import collections
import functools
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.grid.cells import Money, Percent, from_ratio
from dualvol.inputs.grid.vocabulary import CURRENCY_SIGNS

_UNPACKED_BYTES = 300_000_000
_XML = "{urn:schemas-microsoft-com:office:spreadsheet}"
_MOST_COLUMNS = 16_384
_LITERAL = re.compile(r'"[^"]*"|\\.')
_BLANK_CELLS = re.compile(rb"<c [^<>]*+(?:(?<=/)>|></c>)(?:<c [^<>]*+(?:(?<=/)>|></c>))*+(</row>)?")
_MERGED_DOWN = re.compile(rb'<mergeCell ref="([A-Z]{1,3})(\d+):\1(\d+)"')
_BLANK_ROW = re.compile(rb'<row r="[^<>]*+(?:(?<=/)>|></row>)')

Rows = Iterator[tuple[int, list[Any]]]  # by number
Page = tuple[str, Rows]  # with its title


def is_xml_workbook(text: str) -> bool:
    return text.lstrip("\ufeff \r\n").startswith("<") and _XML[1:-1] in text[:2000]


def as_shown(value: Any, number_format: str) -> Any:
    """A format's % multiplies by 100, unless it is quoted, as in 0.00"%"."""
    if not isinstance(value, int | float) or isinstance(value, bool):
        return value
    live, literal = _parts(number_format)
    if "%" in live or live == "Percent":
        return Percent(value)
    if ratio := re.search("%|bp", literal):
        return from_ratio(value, ratio[0])
    return Money(value) if re.search(f"[{CURRENCY_SIGNS}]", live + literal) else value


@functools.cache
def _parts(number_format: str) -> tuple[str, str]:
    """What acts on the number, and what is only printed beside it."""
    own = re.sub(r"\[\$?([^]-]*)[^]]*\]|[_*].", r"\1", number_format)  # locales and padding
    return _LITERAL.sub("", own), "".join(_LITERAL.findall(own)).replace("\\", "")


def xlsx_pages(name: str, content: bytes) -> Iterator[Page]:
    import openpyxl

    def values(row: Any) -> list[Any]:
        return [None if c.value is None else as_shown(c.value, c.number_format or "") for c in row]

    with warnings.catch_warnings(action="ignore"):
        trimmed, merges = _without_blanks(name, content)
        book = openpyxl.load_workbook(trimmed, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()
            rows = ((n, values(row)) for n, row in enumerate(page.iter_rows(), 1) if row)
            # A sheet that is read lazily has no public name for its part, and no merged cells.
            yield page.title, _unmerged(rows, merges.get(getattr(page, "_worksheet_path", ""), []))


def _unmerged(rows: Rows, merges: list[tuple[bytes, bytes, bytes]]) -> Rows:
    """A cell that is merged down a column stands for each of its rows."""
    from openpyxl.utils import column_index_from_string

    starts = collections.defaultdict(list)
    for letters, first, last in merges:
        starts[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
    open_merges = dict[int, tuple[int, Any]]()  # by column: its last row, and its value
    for number, cells in rows:
        open_merges = {at: each for at, each in open_merges.items() if each[0] >= number}
        for at, (_, value) in open_merges.items():
            cells += [None] * (at + 1 - len(cells))
            cells[at] = value
        open_merges |= {at: (last, cells[at]) for at, last in starts[number] if at < len(cells)}
        yield number, cells


def _without_blanks(name: str, content: bytes) -> tuple[io.BytesIO, dict[str, list[Any]]]:
    """Empty cells that end a row, and empty rows, are saved if they have a format. openpyxl would
    spend as long on each as on a price, and pad every row out to the last.

    Also the merges down a column, in each sheet.
    """
    merges = {}
    trimmed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(trimmed, "w") as copy:
        if sum(each.file_size for each in archive.infolist()) > _UNPACKED_BYTES:
            raise InputError(f"{name}: unpacks to more than {_UNPACKED_BYTES / 1e6:.0f} MB")
        for member in archive.namelist():
            part = archive.read(member)
            if "worksheets/" in member:
                part = _BLANK_CELLS.sub(lambda run: run[1] or run[0], part)
                part = _BLANK_ROW.sub(b"", part)
                merges[member] = _MERGED_DOWN.findall(part)
            copy.writestr(member, part)
    return trimmed, merges


def xml_pages(text: str) -> Iterator[Page]:
    from defusedxml import ElementTree

    def cells(row: Any) -> list[Any]:
        found: list[Any] = []
        for cell in row.iter(f"{_XML}Cell"):
            found += [None] * (
                min(int(cell.get(f"{_XML}Index", 0)), _MOST_COLUMNS) - len(found) - 1
            )
            data = cell.find(f"{_XML}Data")
            text = "" if data is None else "".join(data.itertext())
            if text and data.get(f"{_XML}Type") == "Number":
                found.append(as_shown(float(text), formats.get(cell.get(f"{_XML}StyleID"), "")))
            else:
                found.append(text)
        return found

    # Issuers leave the ampersands in names bare.
    root = ElementTree.fromstring(re.sub(r"&(?!#?\w+;)", "&amp;", text.lstrip("\ufeff \r\n")))
    formats = {
        style.get(f"{_XML}ID"): each.get(f"{_XML}Format", "")
        for style in root.iter(f"{_XML}Style")
        for each in style.iter(f"{_XML}NumberFormat")
    }
    for page in root.iter(f"{_XML}Worksheet"):
        yield page.get(f"{_XML}Name", ""), enumerate(map(cells, page.iter(f"{_XML}Row")), 1)
