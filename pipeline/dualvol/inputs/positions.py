"""`book.table`: a row for each vanilla trade."""

import math
from typing import Any

from dualvol.inputs import options
from dualvol.inputs.cells import is_number, rough_number
from dualvol.inputs.layout import Column, Layout
from dualvol.inputs.options import TermColumns, amounts, is_option, read_terms, term_columns
from dualvol.inputs.sheets import Row
from dualvol.inputs.underlyings import Assets, asset_column
from dualvol.inputs.vocabulary import is_missing, word_among
from dualvol.problem.labels import text_of

FIELDS = {*options.FIELDS, "quantity", "contracts"}
_UNDERLYINGS = ("asset", "underlying", "ticker", "other_underlying", "other_ticker", "stock")
_ONLY_EUROPEAN = "rows are European options, and other trades go under [[trades]]"


def read_positions(layout: Layout, assets: Assets) -> dict[str, Any]:
    """The keys of each row, by how a message refers to it."""
    columns = term_columns(layout)
    quantity = layout.take("quantity", "quantity", "contracts") or layout.lacks(
        {"quantity": layout.is_numeric}
    )
    rows = _trades(layout, columns, quantity)
    terms = read_terms(layout, columns, rows)
    quantities = _quantities(layout, columns, quantity, rows)
    _check_european(layout, rows)
    name = layout.take("name", "name", "trade", "id")
    asset = asset_column(layout, assets, *_UNDERLYINGS)
    texts = [
        text_of(c[asset.at]) if asset else own.root for (_, c), own in zip(rows, terms, strict=True)
    ]
    names = assets.matched(texts, layout)
    if asset is None and len(assets.names) < 2 and len(set(texts)) == 1:
        texts = [""] * len(rows)  # the root of every symbol is the one asset
    return {
        f"{layout.sheet.where(number)}:": {
            "name": (name and text_of(cells[name.at])) or None,
            "asset": int(text)
            if text.isdecimal() and not assets.names
            else names.get(text, text) or None,
            "kind": own.kind,
            "strike": own.strike,
            "maturity": own.maturity,
            "quantity": size,
        }
        for (number, cells), own, text, size in zip(rows, terms, texts, quantities, strict=True)
    }


def _trades(layout: Layout, columns: TermColumns, quantity: Column) -> list[Row]:
    """A row with a quantity is a position, option or not, unless it is a total."""
    rows = list[Row]()
    others = []
    total = 0.0
    for number, cells in layout.body:
        size = rough_number(cells[quantity.at])
        is_unnamed = all(is_missing(each) or is_number(each) for each in cells)
        is_total = options.is_total(cells) or (is_unnamed and math.isclose(size or 0, total))
        is_comment = text_of(cells[0]).startswith("#")
        if is_option(cells, columns) or (size is not None and not is_total and not is_comment):
            rows.append((number, cells))
            total += size or 0
        else:
            others.append(number)
    layout.leave_out(others, "a title, a total or a footer, and no trade")
    return rows or layout.refuse("there are no trades below the header")


def _quantities(
    layout: Layout, columns: TermColumns, column: Column, rows: list[Row]
) -> list[float]:
    """In units of the asset, and below zero if short."""
    sizes = amounts(layout, column, "quantity", rows)
    if multiplier := layout.take("multiplier", "multiplier"):
        lots = amounts(layout, multiplier, "multiplier", rows)
        sizes = [size * lot for size, lot in zip(sizes, lots, strict=True)]
    elif not column.has_said_unit and (column.heading.means("contracts") or not columns.strike):
        layout.refuse(
            f"{column} may count listed contracts, or units of the asset",
            ("For contracts of 100", layout.saying(column, "quantity", scale=100)),
            ("For units", layout.saying(column, "quantity", scale=1)),
        )
    if (side := layout.take("side", "side") or _unheaded_side(layout)) is None:
        return sizes
    signed = []
    for (number, cells), size in zip(rows, sizes, strict=True):
        text = text_of(cells[side.at])
        if (word := word_among(text, "long", "short")) is None:
            line = layout.saying(side, "side", values={text: "buy"})
            layout.refuse(
                f"side: expected buy or sell, not {text[:40]!r}",
                ("If it means buy", line),
                row=number,
            )
        if word == "long" and size < 0:
            layout.sheet.fail(number, f"is long by {side}, and short by its quantity")
        signed.append(size if word == "long" else -abs(size))
    return signed


def _unheaded_side(layout: Layout) -> Column | None:
    """Whatever its heading, a column of buys and sells changes what the rows mean."""
    for column in layout.free:
        words = [word_among(each, "long", "short") for each in layout.sample(column)]
        if "short" in words and all(words) and not column.heading.means("remark"):
            place = layout.place(column)
            layout.refuse(
                f"{column} may say which positions are short",
                ("If it does", {"side": place}),
                ("If not", {"ignore": [place]}),
            )
    return None


def _check_european(layout: Layout, rows: list[Row]) -> None:
    for column in layout.find("", "style", "barrier", "notional"):
        is_style = column.heading.means("style")
        cause = (
            "give the quantity in units of the asset"
            if column.heading.means("notional")
            else _ONLY_EUROPEAN
        )
        for number, cells in rows:
            cell = cells[column.at]
            if not is_missing(cell) and not (is_style and word_among(cell, "european")):
                layout.refuse(
                    f"{text_of(cell)[:40]!r} under {column} is not read; {cause}",
                    ("If the column changes nothing", {"ignore": [layout.place(column)]}),
                    row=number,
                )
