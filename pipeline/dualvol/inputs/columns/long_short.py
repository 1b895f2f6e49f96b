"""The sign of a holding or a position, where a column says whether it is long or short."""

import re
from collections.abc import Sequence
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import rough_number
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import word_among
from dualvol.problem.labels import text_of

_NAMES = ("name", "trade", "ticker", "asset", "description", "other_name", "remark")


def side_of(cell: Any) -> str | None:
    """Long or short, by its first word, as in Sell to open."""
    if (sign := rough_number(cell)) is not None:
        return {1.0: "long", -1.0: "short"}.get(sign)
    return word_among(re.split(r"\W+", text_of(cell))[0], "long", "short")


def signed(layout: Layout, rows: Sequence[Row], sizes: Sequence[float]) -> list[float]:
    if (side := layout.take("side", "side")) is None:
        _check_no_side(layout, rows)
        return list(sizes)
    found = []
    for (number, cells), size in zip(rows, sizes, strict=True):
        text = text_of(cells[side.at])
        if (word := side_of(text)) is None:
            layout.refuse(
                f"side: expected buy or sell, not {text[:40]!r}",
                *(
                    (f"If it means {each}", layout.saying(side, "side", values={text: each}))
                    for each in ("buy", "sell")
                ),
                row=number,
            )
        if word == "long" and size < 0:
            layout.sheet.fail(number, f"is long by {side}, and short by its size")
        found.append(size if word == "long" else -abs(size))
    return found


def _check_no_side(layout: Layout, rows: Sequence[Row]) -> None:
    """Whatever its heading, a column of buys and sells changes what the rows mean."""

    def has_sides(column: Column) -> bool:
        texts = {text for _, cells in rows if (text := text_of(cells[column.at]))}
        words = [side_of(each) for each in texts if rough_number(each) is None]
        is_flag = bool(texts) and column.heading.key in ("short", "sell", "sold")
        return is_flag or ("short" in words and all(words) and not column.heading.means(*_NAMES))

    for column in filter(has_sides, layout.free):
        place = layout.place(column)
        layout.refuse(
            f"{column} may say which positions are short",
            ("If it does", {"side": place}),
            ("If not", {"ignore": [place]}),
        )
