"""Names and numbers as text: how they are compared, and how they are printed."""

import math
import unicodedata
from typing import Any


def text_of(cell: Any) -> str:
    """With its spacing tidied. A whole number is a name too, as many tickers are."""
    if isinstance(cell, float):
        cell = "" if math.isnan(cell) else int(cell) if cell.is_integer() else cell
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())


def key_of(name: Any) -> str:
    return text_of(name).casefold()


def printable(line: str) -> str:
    """Control characters, which a name could use to drive the terminal, are shown as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def significant(value: float, digits: int = 2) -> str:
    """2000, and not 2e+03."""
    return f"{float(f'{value:.{digits}g}'):.12g}"
