"""Numbers and names as they are typed in a cell."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from dualvol.problem.labels import key_of, text_of

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d\d)*,\d{3}|([, '’]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_DECORATION = re.compile(r"^[$€£¥]\s*|\s*[$€£¥]$|(?<=^-)[$€£¥]|^'")


class Percent(float):
    """A number that its cell marks as a percentage. Its value is the fraction."""


class Readings(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma."""

    point: float | None
    comma: float | None


def heading_of(cell: Any) -> str:
    """Without case, spaces, punctuation or anything in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", key_of(cell))


def readings(cell: Any) -> Readings:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        value = cell if isinstance(cell, Percent) else float(cell)
        return Readings(value, value) if math.isfinite(value) else Readings(None, None)
    text = text_of(cell).replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    percent = text.endswith("%")
    text = _DECORATION.sub("", text.removesuffix("%").strip())
    values: list[float | None] = []
    for mark, other in ((".", ","), (",", ".")):
        bare = re.sub(rf"[{other} '’]", "", text) if _GROUPED[mark].fullmatch(text) else text
        if other in bare or not _PLAIN.fullmatch(bare := bare.replace(mark, ".")):
            values.append(None)
        else:
            values.append(from_percent(float(bare)) if percent else float(bare))
    return Readings(*values)


def from_percent(number: float) -> Percent:
    """Rounded as if the fraction had been typed, so that 7% is exactly 0.07."""
    return Percent(f"{number / 100:.15g}")


def is_number(cell: Any) -> bool:
    return readings(cell) != (None, None)


def decimal_mark(all_readings: Iterable[Readings]) -> str | None:
    """The field of `Readings` that the unambiguous cells agree on, if they do."""
    marks = {
        "point" if comma is None else "comma"
        for point, comma in all_readings
        if (point is None) != (comma is None)
    }
    return marks.pop() if len(marks) == 1 else None
