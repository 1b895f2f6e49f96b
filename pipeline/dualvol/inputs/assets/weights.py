"""What an asset table's weights are: shares of value, units held, or missing."""

import numpy as np

from dualvol.inputs.assets.holdings import Holdings
from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.columns.long_short import signed
from dualvol.inputs.columns.totals import adds_up_to_a_whole, column_values
from dualvol.inputs.grid.cells import Money, Percent, rough_number
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import matches
from dualvol_engine.numerics.arrays import Floats

SHARES = ("shares", "other_shares")
VALUES = ("market_value", "other_value")
_AGREE = 0.01  # of the basket: weights and values that differ by less are one, rounded


def is_a_whole(body: list[Row], column: Column) -> bool:
    values = column_values(body, column)
    return sum(map(bool, values)) > 1 and adds_up_to_a_whole(values)


def check_no_weights(layout: Layout, body: list[Row]) -> None:
    """A basket would get equal ones, which is one reading of a file that seems to have its own."""
    for column in filter(layout.is_numeric, layout.free):
        heading = column.heading
        is_alike = matches("like_a_weight", heading.text) or is_a_whole(body, column)
        is_size = heading.means(*SHARES, *VALUES, "notional", "quantity", "contracts")
        if is_size or (is_alike and not heading.fields):
            place = layout.place(column)
            layout.refuse(
                f"{column} may be the basket's weights, or else they are all equal",
                ("If it is", {"weight": place}),
                ("If they are equal", {"ignore": [place]}),
            )


def with_signs(
    layout: Layout, body: list[Row], holdings: Holdings, weights: list[float]
) -> list[float]:
    """A short's market value is often shown without its sign."""
    weights = signed(layout, body, weights)
    shares = column_values(body, holdings.shares) if holdings.shares else weights
    is_short = [count < 0 < weight for count, weight in zip(shares, weights, strict=True)]
    if any(is_short):
        layout.note(f"a line that is below zero under {holdings.shares} was read as short.")
    return [-each if short else each for each, short in zip(weights, is_short, strict=True)]


def are_by_value(
    layout: Layout, body: list[Row], holdings: Holdings, spots: list[float] | None
) -> bool:
    column = holdings.numbers["weight"]
    typed = [rough_number(cells[column.at]) for _, cells in body]
    if column is holdings.shares or column.heading.means(*SHARES) or column.unit("count"):
        return False
    is_marked = any(isinstance(each, Percent | Money) for each in typed)
    is_marked |= bool(column.unit("ratio") or column.unit("money"))
    if holdings.value and holdings.value is not column:
        weights, values = (np.array(column_values(body, c)) for c in (column, holdings.value))
        if not _agree(weights, values):
            if spots and not is_marked and _agree(weights * spots, values):
                return False
            _check_disagreement(layout, column, holdings.value)
    return (
        holdings.is_fund or is_marked or column is holdings.value or column.heading.means(*VALUES)
    )


def _agree(first: Floats, second: Floats) -> bool:
    """In their proportions."""
    one, other = (np.abs(each) / (np.abs(each).sum() or 1) for each in (first, second))
    return bool(np.abs(one - other).max() < _AGREE)


def _check_disagreement(layout: Layout, weight: Column, value: Column) -> None:
    """Values may be in local currencies. But an index's weights are not the fund's own."""
    cause = f"{weight} is not in proportion to {value}"
    if "index" in weight.heading.key and not weight.role:
        choices = ((f"For {each}", {"weight": layout.place(each)}) for each in (weight, value))
        layout.refuse(f"{cause}, and either may be the basket's", *choices)
    layout.note(f"{cause}, which was not used for the weights.")
