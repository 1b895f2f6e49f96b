"""The pages of a workbook: xlsx, or the XML that some issuers save as .xls."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.cells import Percent

_UNPACKED_BYTES = 300_000_000
_XML = "{urn:schemas-microsoft-com:office:spreadsheet}"
_MOST_COLUMNS = 16_384

Page = tuple[str, Iterator[tuple[int, list[Any]]]]  # its title, and its rows by number


def is_xml_workbook(text: str) -> bool:
    return text.lstrip("\ufeff \r\n").startswith("<") and _XML[1:-1] in text[:2000]


def xlsx_pages(name: str, content: bytes) -> Iterator[Page]:
    import openpyxl

    def value(cell: Any) -> Any:
        marked = isinstance(cell.value, int | float) and "%" in (cell.number_format or "")
        return Percent(cell.value) if marked else cell.value

    with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings(action="ignore"):
        if sum(each.file_size for each in archive.infolist()) > _UNPACKED_BYTES:
            raise InputError(f"{name}: unpacks to more than {_UNPACKED_BYTES / 1e6:.0f} MB")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()
            yield page.title, enumerate(([value(c) for c in row] for row in page.iter_rows()), 1)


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
            found.append(float(text) if text and data.get(f"{_XML}Type") == "Number" else text)
        return found

    # Issuers leave the ampersands in names bare.
    root = ElementTree.fromstring(re.sub(r"&(?!#?\w+;)", "&amp;", text.lstrip("\ufeff \r\n")))
    for page in root.iter(f"{_XML}Worksheet"):
        yield page.get(f"{_XML}Name", ""), enumerate(map(cells, page.iter(f"{_XML}Row")), 1)
