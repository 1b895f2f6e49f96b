"""`book.table`: a row for each vanilla trade."""

import math
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout, cell_in, check_one_day
from dualvol.inputs.columns.long_short import side_of, signed
from dualvol.inputs.grid.cells import is_number, rough_number
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import is_missing, matches, word_among
from dualvol.inputs.options.amounts import amounts
from dualvol.inputs.options.terms import (
    TERM_FIELDS,
    TermColumns,
    Terms,
    is_option,
    is_total,
    read_terms,
    term_columns,
)
from dualvol.inputs.options.underlyings import Assets, asset_column, weekly_roots
from dualvol.problem.labels import text_of

FIELDS = {*TERM_FIELDS, "quantity", "contracts"}
_UNDERLYINGS = ("asset", "underlying", "ticker", "other_underlying", "other_ticker", "stock")
_ONLY_EUROPEAN = "rows are live European options, and other trades go under [[trades]]"


def read_positions(layout: Layout, assets: Assets) -> dict[str, Any]:
    """The keys of each row, by how a message refers to it."""
    columns = term_columns(layout)
    quantity = _quantity_column(layout)
    rows = _trades(layout, columns, quantity)
    terms = read_terms(layout, columns, rows)
    quantities = signed(layout, rows, _sizes(layout, columns, quantity, rows))
    texts = _underlyings(layout, assets, rows, terms)
    name = layout.take("name", "name", "trade", "id")
    _check_european(layout, rows)
    _check_today(layout, rows, terms, texts)
    return {
        f"{layout.sheet.where(number)}:": {
            "name": text_of(cell_in(name, cells)) or None,
            "asset": int(text) if text.isdecimal() and not assets.names else text or None,
            "kind": own.kind,
            "strike": own.strike,
            "maturity": own.maturity,
            "quantity": size,
        }
        for (number, cells), own, text, size in zip(rows, terms, texts, quantities, strict=True)
    }


def _quantity_column(layout: Layout) -> Column:
    """Contracts, units and a signed position are all called a quantity."""
    found = [c for c in layout.find("quantity", "quantity", "contracts") if layout.is_numeric(c)]
    if len({tuple(map(text_of, layout.sample(each))) for each in found}) > 1:
        multiplier = list(map(layout.place, layout.find("", "multiplier")))
        lines = {each: {"quantity": layout.place(each)} for each in found}
        layout.refuse(
            f"two columns may be the quantity: {found[0]} and {found[1]}",
            *((f"For {each}, times any multiplier", line) for each, line in lines.items()),
            *(
                (f"For {each} alone", line | {"ignore": multiplier})
                for each, line in lines.items()
                if multiplier
            ),
        )
    column = layout.take("quantity", "quantity", "contracts", fits=layout.is_numeric)
    column = column or layout.take("quantity", "quantity", "contracts")
    return column or layout.lacks({"quantity": layout.is_numeric})


def _underlyings(layout: Layout, assets: Assets, rows: list[Row], terms: list[Terms]) -> list[str]:
    column = asset_column(layout, assets, *_UNDERLYINGS)
    pairs = zip(rows, terms, strict=True)
    texts = [text_of(cells[column.at]) if column else own.root for (_, cells), own in pairs]
    roots = weekly_roots(texts)
    texts = [roots.get(each, each) if each not in assets.names else each for each in texts]
    if not any(texts) and len(assets.names) > 1 and column is None:
        layout.lacks({"asset": layout.is_text})
    is_strict = column is not None and column.heading.means("asset")
    if not assets.names and len(set(texts)) == 1 and not is_strict:  # the market's only asset
        return [""] * len(texts)
    names = assets.matched(texts, layout)
    return [names.get(each, each) for each in texts]


def _trades(layout: Layout, columns: TermColumns, quantity: Column) -> list[Row]:
    """A row with a quantity is a position, option or not, unless it is a total."""
    rows = list[Row]()
    others = []
    total = 0.0
    for number, cells in layout.body:
        size = rough_number(cells[quantity.at])
        is_unnamed = all(is_missing(each) or is_number(each) for each in cells)
        is_sum = is_total(cells) or (is_unnamed and math.isclose(size or 0, total))
        is_comment = text_of(cells[0]).startswith("#")
        if is_option(cells, columns) or (size is not None and not is_sum and not is_comment):
            rows.append((number, cells))
            total += size or 0
        elif any(side_of(each) == "short" for each in cells if len(text_of(each)) > 2):
            layout.sheet.fail(number, "heads short positions; give each a side, or a sign")
        else:
            others.append(number)
    layout.leave_out(others, "a title, a total or a footer, and no trade")
    return rows or layout.refuse("there are no trades below the header")


def _sizes(layout: Layout, columns: TermColumns, column: Column, rows: list[Row]) -> list[float]:
    """In units of the asset."""
    if not column.has_said_unit and column.unit("money"):
        layout.refuse(f"{column} is money; give the quantity in units of the asset")
    sizes = amounts(layout, column, "quantity", rows)
    if multiplier := layout.take("multiplier", "multiplier"):
        lots = amounts(layout, multiplier, "multiplier", rows)
        return [size * lot for size, lot in zip(sizes, lots, strict=True)]
    is_listed = columns.symbol or column.heading.means("contracts") or column.unit("contracts")
    if is_listed and not (column.has_said_unit or column.unit("count")):
        layout.refuse(
            f"{column} may count listed contracts, or units of the asset",
            ("For contracts of 100", layout.saying(column, "quantity", scale=100)),
            ("For units", layout.saying(column, "quantity", scale=1)),
        )
    return sizes


def _check_european(layout: Layout, rows: list[Row]) -> None:
    """By a column's heading, or by a word such as Asian or Cancelled in any."""
    for column in layout.free:
        heading = column.heading
        is_notional = heading.means("notional")
        cause = "give the quantity in units of the asset" if is_notional else _ONLY_EUROPEAN
        for number, cells in rows:
            cell = cells[column.at]
            is_headed = heading.means("style", "barrier", "notional") and not is_missing(cell)
            if matches("not_european", cell) or (is_headed and not word_among(cell, "european")):
                layout.refuse(
                    f"{text_of(cell)[:40]!r} under {column} is not read; {cause}",
                    ("If the column changes nothing", {"ignore": [layout.place(column)]}),
                    row=number,
                )


def _check_today(layout: Layout, rows: list[Row], terms: list[Terms], assets: list[str]) -> None:
    """The book must be one day's, and its tenors must count from that day."""
    if len(set(zip(terms, assets, strict=True))) < len(terms):
        check_one_day(layout, rows)
    has_tenors = any(isinstance(each.maturity, float) for each in terms)
    for column in layout.find("", "trade_date") if has_tenors else ():
        layout.refuse(
            f"its maturities may count from today, or from {column}; give them as dates",
            ("If they count from today", {"ignore": [layout.place(column)]}),
        )
