"""Numbers and names as they are typed in a cell."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from dualvol.inputs.grid.vocabulary import CURRENCY_SIGNS, WORDS
from dualvol.problem.labels import text_of

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d\d)*,\d{3}|([, '’]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_CURRENCY = rf"(?:[A-Z]{{0,2}}[{CURRENCY_SIGNS}]|(?i:{'|'.join(sorted(WORDS['currency']))}))"
_IN_CURRENCY = re.compile(rf"(?:^|(?<=^-)){_CURRENCY} ?(?=[-.\d])|(?<=\d) ?{_CURRENCY}$")
_RATIO = re.compile(r"(.*?) ?(%|bps?)")


class Percent(float):
    """A number that its cell marks as a percentage. Its value is the fraction."""


class Money(float):
    """A number that its cell marks with a currency."""


class Readings(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma."""

    point: float | None
    comma: float | None


def readings(cell: Any) -> Readings:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        value = cell if isinstance(cell, Percent | Money) else float(cell)
        return Readings(value, value) if math.isfinite(value) else Readings(None, None)
    text = text_of(cell).replace("−", "-").replace("–", "-").removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    ratio = _RATIO.fullmatch(text)
    text, is_money = _IN_CURRENCY.subn("", ratio[1] if ratio else text)
    values: list[float | None] = []
    for mark, other in ((".", ","), (",", ".")):
        bare = re.sub(rf"[{other} '’]", "", text) if _GROUPED[mark].fullmatch(text) else text
        is_plain = other not in bare and _PLAIN.fullmatch(bare := bare.replace(mark, "."))
        if not is_plain or math.isinf(float(bare)):
            values.append(None)
        elif ratio:
            values.append(from_ratio(float(bare), ratio[2]))
        else:
            values.append(Money(bare) if is_money else float(bare))
    return Readings(*values)


def scaled(number: float, scale: float) -> float:
    """Rounded as if the result had been typed, so that 7% is exactly 0.07."""
    return float(number if scale == 1 else f"{number * scale:.15g}")


def from_ratio(number: float, sign: str) -> Percent:
    """The sign is % or bp."""
    return Percent(scaled(number, 0.01 if sign == "%" else 0.0001))


def rough_number(cell: Any) -> float | None:
    """For telling what a row or a column is, where either decimal mark will do."""
    point, comma = readings(cell)
    return comma if point is None else point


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
