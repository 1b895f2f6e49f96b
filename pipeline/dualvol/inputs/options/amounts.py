"""A column of options' strikes, prices or sizes."""

from collections.abc import Sequence
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import Percent
from dualvol.inputs.grid.sheets import Row


def amounts(layout: Layout, column: Column, role: str, rows: Sequence[Row]) -> list[float]:
    """Prices or sizes. A percentage must be said to be of the spot, which only a quote has."""
    values = layout.numbers({role: column}, rows)[role]
    has_spot = layout.said.kind == "quotes" and role != "limit"
    if has_spot and column.unit("spot"):
        return layout.measured(column, role, values, "spot")
    for (number, _), value in zip(rows, values, strict=True):
        if (isinstance(value, Percent) or column.unit("ratio")) and column.scale == 1:
            cause = f"{role}: is a percentage; give it in the underlying's own units"
            layout.refuse(cause, *_percent_of(layout, column, role) * has_spot, row=number)
    of = next((each for each in ("ratio", "count", "contracts") if column.unit(each)), "amount")
    return layout.measured(column, role, values, of)


def _percent_of(layout: Layout, column: Column, role: str) -> list[tuple[str, dict[str, Any]]]:
    """The readings of a quote's percentage. A bid's is its ask's too."""
    is_price = role in ("bid", "ask")
    uses = {layout.uses.get(each.at, ""): each for each in layout.columns}
    own = (
        {each: uses[each] for each in ("bid", "ask") if each in uses}
        if is_price
        else {role: column}
    )
    unit = column.unit("ratio")
    is_percent = unit is None or unit.name == "%"
    words = (
        {"unit": "% of spot"}
        if is_percent
        else {"unit": "share of spot", "scale": unit and unit.scale}
    )
    of_spot = {r: {"heading": layout.place(c), **words} for r, c in own.items()}
    vols = {f"{r}_vol": layout.place(c) for r, c in own.items()}
    return [("If it is of the spot", of_spot), *[("If it is a volatility", vols)] * is_price]
