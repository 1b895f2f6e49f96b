"""Rows that add up the others."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import Percent, is_number, rough_number
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import is_missing, word_among
from dualvol.problem.labels import key_of, text_of

_ROUNDING = 0.02  # of a total that is called one
_EXACT = 1e-4  # of one that is not
_ROUND_DIGITS = 3  # numbers with no more than these often add up by chance


def is_total_word(cell: Any, *others: str) -> bool:
    """Such as Total, Subtotal: equities, or Grand total. `others` name more lists of words."""
    words = re.findall(r"[^\W_]+", key_of(cell)) or [""]
    is_total = any(word_among(each, "total") for each in (words[0], words[-1]))
    return is_total or word_among(cell, "mean", "whole", *others) is not None


def adds_up_to_a_whole(weights: Sequence[float]) -> bool:
    return any(abs(sum(weights) / whole - 1) < _ROUNDING for whole in (1, 100))


def without_totals(
    layout: Layout,
    body: list[Row],
    names: Sequence[Column],
    numbers: Mapping[str, Column],
    sizes: Sequence[Column],
) -> list[Row]:
    """A company can be called Total, so the row must also add up, or lack an asset's numbers."""
    summed = [numbers["weight"]] if "weight" in numbers else [*numbers.values(), *sizes]
    is_whole = "weight" in numbers and adds_up_to_a_whole(column_values(body, summed[0]))
    kept = list[Row]()
    since = 0
    for index, row in enumerate(body):
        number, cells = row
        texts = [cells[at] for at in dict.fromkeys([*(each.at for each in names), 0])]
        texts = [each for each in texts if not is_missing(each) and not is_number(each)]
        is_named = bool(texts) and all(map(is_total_word, texts))
        if is_named or (names and all(is_missing(cells[each.at]) for each in names)):
            is_bare = not all(is_number(cells[each.at]) for each in numbers.values())
            parts = (kept, kept[since:], body[index + 1 :] if not kept else [])
            adds_up = any(
                (len(part) > 1 or is_bare) and _adds_up(row, part, column, is_named)
                for part in parts
                for column in summed
            )
            is_unpriced = not numbers and len(text_of(texts[0]).split()) < 3 if texts else False
            if (adds_up and (is_bare or not is_whole)) or (is_named and (is_bare or is_unpriced)):
                layout.note(f"row {number} is a total, and was left out.")
                since = len(kept)
                continue
        kept.append(row)
    return kept


def column_values(rows: Sequence[Row], column: Column) -> list[float]:
    return [rough_number(cells[column.at]) or 0.0 for _, cells in rows]


def _adds_up(row: Row, others: Sequence[Row], column: Column, may_be_mean: bool) -> bool:
    (own,) = column_values([row], column)
    total = sum(column_values(others, column))
    is_mean = may_be_mean and any(word_among(c, "mean") for c in row[1])
    found = total / len(others) if is_mean and others else total
    return own != 0 and abs(own - found) <= _ROUNDING * abs(found)


def check_no_total(
    layout: Layout, rows: list[Row], names: Sequence[Column], numbers: Mapping[str, Column]
) -> None:
    """Whatever it is called, a first or last row that is the others' sum has two readings."""
    column = numbers.get("weight") or numbers.get("spot")
    if column is None or len(rows) < 3 or "total" in layout.said.accept:
        return
    values = column_values(rows, column)
    is_percent = column.unit("ratio") or isinstance(values[0], Percent)
    for at in (-1, 0):
        own = values[at]
        is_whole = "weight" in numbers and (own == 100 or (own == 1 and is_percent))
        is_long = float(f"{own:.{_ROUND_DIGITS}g}") != own
        tolerance = _ROUNDING if is_whole else _EXACT
        if not own or not math.isclose(own, sum(values) - own, rel_tol=tolerance):
            continue
        number, cells = rows[at]
        cause = f"its {column} is the sum of the others', as a total's would be"
        if is_whole or (is_long and "weight" not in numbers):
            name = next((cells[each.at] for each in names if key_of(cells[each.at])), None)
            advice = f". If it is a total, add {name!r} to market.exclude" * (name is not None)
            layout.refuse(cause + advice, ("If it is an asset", {"accept": ["total"]}), row=number)
        if at == -1 and not is_percent:
            layout.note(f"row {number} was read as an asset, though {cause}.")
