"""An asset table's volatilities and dividends, whose unit is often left unsaid."""

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import Money, Percent, rough_number
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import is_missing
from dualvol.problem.labels import text_of

# A bare number above the first is more likely a percentage, or a dividend in money, than a
# fraction. If all under a % heading are below the second, they are more likely fractions.
LIMITS = {"vol_min": (2.0, 1.0), "vol_max": (2.0, 1.0), "dividend": (0.15, 0.1)}


def is_money(layout: Layout, column: Column) -> bool:
    has_signs = layout.mostly(column, lambda cell: isinstance(rough_number(cell), Money))
    return bool(column.unit("money")) or has_signs


def with_no_dividend(layout: Layout, body: list[Row], column: Column) -> list[Row]:
    """A dash is how most lists show that a company pays none. Other gaps may be unknown."""
    at = column.at
    gaps = {number: text_of(cells[at]) for number, cells in body if is_missing(cells[at])}
    for number, text in gaps.items():
        if not text or text.strip("-–—"):
            layout.refuse(
                f"dividend: expected a number, not {repr(text) if text else 'an empty cell'}",
                ("If that means none", layout.saying(column, "dividend", values={text: 0})),
                row=number,
            )
        layout.note(f"a dash under {column} was read as no dividend.")
    return [(n, [*c[:at], 0, *c[at + 1 :]] if n in gaps else c) for n, c in body]


def read_ratios(
    layout: Layout, body: list[Row], column: Column, role: str, typed: list[float], lognormal: bool
) -> list[float]:
    """Or a year's dividends in money, if the user says so."""
    bare = [(n, v) for (n, _), v in zip(body, typed, strict=True) if not isinstance(v, Percent)]
    if any(value for _, value in bare) and not column.has_said_unit:
        _check_unit(layout, column, role, bare, lognormal)
    is_cash = role == "dividend" and column.unit("money")
    return layout.measured(column, role, typed, "money" if is_cash else "ratio")


def _check_unit(
    layout: Layout, column: Column, role: str, bare: list[tuple[int, float]], lognormal: bool
) -> None:
    """`bare` has the rows with no percent sign of their own."""
    row, largest = max(bare, key=lambda each: abs(each[1]))
    largest_fraction, least_percent = LIMITS[role]
    choices = layout.ratio_choices(column, role)
    if role == "dividend":
        yearly = layout.saying(column, role, unit="money", scale=1)
        choices += [("If it is money, with the payments in a year as the scale", yearly)]
        if is_money(layout, column) or column.heading.means("dividend_amount"):
            cause = f"dividend: {column} is money, and a yield is needed"
            layout.refuse(cause, choices[-1], ("For none", {"ignore": [layout.place(column)]}))
    if unit := column.unit("ratio"):
        is_small = unit.name == "%" and abs(largest) < least_percent
        if is_small and role == "dividend":  # some companies do pay as little
            layout.note(
                f"{column} was read in percent, so that its largest is {largest:g}% a year."
            )
        elif is_small:
            cause = f"{role}: {largest:g} under a % heading is ambiguous; add a percent sign"
            layout.refuse(cause, *choices[:2], row=row)
    elif abs(largest) > largest_fraction and (lognormal or role == "dividend"):
        either = f"write {largest:g}% or {100 * largest:g}%"
        cause = f"{role}: {largest:g} with no percent sign is ambiguous; {either}"
        layout.refuse(cause, *choices, row=row)
    elif role == "dividend":
        layout.note(f"{column} was read as yields, so that {largest:g} is {largest:.2%} a year.")
