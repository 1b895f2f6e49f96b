"""Names as they are compared: without regard to spacing or case."""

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
