"""`market.quotes`: options that can be traded, from a short list to a whole chain."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout, cell_in
from dualvol.inputs.grid.cells import is_number, readings, rough_number
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import heading_of, is_missing, word_among
from dualvol.inputs.options import quote_assets, quote_prices, titles
from dualvol.inputs.options.amounts import amounts
from dualvol.inputs.options.quote import CHECKS_LEVEL, Chain, Quote
from dualvol.inputs.options.quote_prices import Prices, bids_and_asks, price_columns, with_markets
from dualvol.inputs.options.quote_times import of_today
from dualvol.inputs.options.sides import kind_of_half, merge, sides_of
from dualvol.inputs.options.terms import (
    TERM_FIELDS,
    TermColumns,
    Terms,
    is_option,
    is_total,
    option_rows,
    read_terms,
    term_columns,
)
from dualvol.inputs.options.underlyings import Assets, asset_column
from dualvol.problem.calendar import DAYS_A_YEAR
from dualvol.problem.labels import key_of, text_of

OWN_FIELDS = {*quote_prices.FIELDS, *quote_prices.TWO_WAY}
FIELDS = {*TERM_FIELDS, *OWN_FIELDS}
_OWN_TERMS = ("kind", "maturity", "asset", "symbol")


def read_quotes(layout: Layout, assets: Assets, today: datetime.date | None) -> Chain:
    if not layout.body:
        layout.refuse("there are no quotes below the header")
    quote_prices.split_two_way(layout)
    sides = sides_of(layout)
    read = [_read_side(own, kind, len(sides) > 1, assets, today) for kind, own in sides]
    merge(layout, [own for _, own in sides])
    quotes = sorted((each for chain in read for each in chain.quotes), key=lambda each: each.row)
    if not quotes:
        layout.refuse("no quote has a market")
    if len({each.label for each in quotes}) < len(quotes):
        quotes = _told_apart(layout, quotes, [own for _, own in sides])
    found = quote_assets.on_assets(layout, quotes, assets)
    _check_repeats(layout, found)
    return Chain(found, len(sides) == 1 and read[0].is_list and len(found) == len(quotes))


def _told_apart(layout: Layout, quotes: list[Quote], sides: list[Layout]) -> list[Quote]:
    """Of two sides that have one kind. Each needs its own expiry, asset or symbol."""
    first, second = (
        {at for at, use in s.uses.items() if use.startswith(_OWN_TERMS)} for s in sides
    )
    if first == second:
        own = next(each for each in quotes if each.layout is sides[0])
        line = {role: column.number for column, role in own.prices.roles}
        layout.refuse(
            f"has two sets of {own.terms.kind}s side by side, and no column says how they differ",
            ("For the left one alone", line),
        )
    return [replace(q, label=f"{q.label[:-1]} in column {q.prices.bid.number}:") for q in quotes]


def _read_side(
    layout: Layout, kind: str | None, is_half: bool, assets: Assets, today: datetime.date | None
) -> Chain:
    columns = term_columns(layout)
    prices = price_columns(layout, columns)
    underlying = asset_column(layout, assets, *quote_assets.FIELDS)
    if is_half:
        kind = kind_of_half(layout, kind, columns, prices)
    every = _option_rows(layout, columns, prices)

    # A broker's name, or a size, makes another quote of the same option.
    sources = [c for c in layout.free if not c.heading.fields and layout.is_text(c)]
    sources += layout.find("limit", "limit")

    def option_of(row: Row) -> Any:
        own = columns.kind, columns.strike, columns.maturity, columns.symbol, underlying
        is_whole = columns.symbol or (columns.maturity and (columns.kind or kind))
        return tuple(cell_in(each, row[1]) for each in (*own, *sources)) if is_whole else row[0]

    rows, age = of_today(layout, every, option_of, today)
    rows = with_markets(layout, rows, columns, prices, is_half)
    terms = [_aged(each, age) for each in read_terms(layout, columns, rows, kind, today)]
    titled = {} if underlying else _titled_assets(layout, columns, assets)
    bids, asks = bids_and_asks(layout, prices, rows)
    limits = _limits(layout, rows)
    interest = _first(layout, "open_interest", "open_interest")
    spot = _first(layout, CHECKS_LEVEL, "underlying_price")
    _note_style(layout)
    quotes = [
        Quote(
            layout=layout,
            prices=prices,
            row=number,
            label=layout.sheet.where(number) + f", the {own.kind}" * is_half + ":",
            terms=own,
            underlying=text_of(
                cells[underlying.at] if underlying else own.root or titled.get(number)
            ),
            bid=bid,
            ask=ask,
            limit=limits.get(number),
            open_interest=_count(cell_in(interest, cells)),
            spot=rough_number(cell_in(spot, cells)),
        )
        for (number, cells), own, bid, ask in zip(rows, terms, bids, asks, strict=True)
    ]
    has_terms = all([columns.kind, columns.strike, columns.maturity])
    has_prices = prices.bid is not prices.ask and not prices.in_vols
    return Chain(quotes, has_terms and has_prices and len(rows) == len(every))


def _aged(terms: Terms, days: int) -> Terms:
    """A time to maturity counts from the day of its quote."""
    if not days or not isinstance(terms.maturity, float):
        return terms
    return replace(terms, maturity=terms.maturity - days / DAYS_A_YEAR)


def _titled_assets(layout: Layout, columns: TermColumns, assets: Assets) -> titles.Titled:
    if len(assets.names) < 2 or columns.symbol:
        return {}
    found = titles.assets(layout, option_rows(layout, columns), assets.names)
    if named := sorted(set(found.values()) - {None, ""}):
        layout.note(f"by its titles or its name, it has quotes on {some(named)}.")
    return found


def _count(cell: Any) -> float | None:
    """A whole number, with any separator, or one such as 1.2K."""
    if isinstance(cell, str) and (short := re.fullmatch(r"([\d.,]+) ?([KM])", cell.upper())):
        return (rough_number(short[1]) or 0) * {"K": 1e3, "M": 1e6}[short[2]]
    return max((each for each in readings(cell) if each is not None), default=None)


def _option_rows(layout: Layout, terms: TermColumns, prices: Prices) -> list[Row]:
    if not (terms.strike or terms.symbol):
        return layout.body  # which are refused for the lack
    rows = []
    others = []
    for number, cells in layout.body:
        if is_option(cells, terms) or _has_bad_strike(cells, terms, prices):
            rows.append((number, cells))
        elif any(_is_another_header(cells, each) for each in (prices.bid, prices.ask)):
            layout.sheet.fail(
                number, "is a second header, unlike the first; give each its own file"
            )
        else:
            others.append(number)
    layout.leave_out(others, "a title, a total or a footer, and no option")
    return rows or layout.refuse("there are no quotes below the header")


def _has_bad_strike(cells: list[Any], terms: TermColumns, prices: Prices) -> bool:
    is_priced = is_number(cells[prices.bid.at]) and is_number(cells[prices.ask.at])
    return is_priced and not is_missing(cell_in(terms.strike, cells)) and not is_total(cells)


def _is_another_header(cells: list[Any], column: Column) -> bool:
    heading = heading_of(cells[column.at])
    is_same = (heading.fields, heading.side) == (column.heading.fields, column.heading.side)
    return not is_same and sum(heading_of(each).means(*OWN_FIELDS) for each in cells) > 1


def _limits(layout: Layout, rows: list[Row]) -> dict[int, float]:
    """By row."""
    if (column := layout.take("limit", "limit")) is None:
        return {}
    rows = [row for row in rows if not is_missing(row[1][column.at])]
    return dict(zip((n for n, _ in rows), amounts(layout, column, "limit", rows), strict=True))


def _first(layout: Layout, role: str, field: str) -> Column | None:
    found = next(iter(layout.find(role, field)), None)
    if found is not None:
        layout.use(found, role)
    return found


def _note_style(layout: Layout) -> None:
    for column in layout.find("", "style"):
        if not all(word_among(each, "european") for each in layout.sample(column)):
            layout.note(f"by {column}, some options are not European, but all are priced as such.")


def _check_repeats(layout: Layout, quotes: Sequence[Quote]) -> None:
    """Two quotes of one option that do not overlap are seldom of the same moment."""
    seen = dict[Any, Quote]()
    for quote in (each for each in quotes if each.limit is None):
        first = seen.setdefault((quote.terms, key_of(quote.underlying)), quote)
        if first is not quote and max(first.bid, quote.bid) > min(first.ask, quote.ask):
            dated = (layout.place(each) for each in layout.free if layout.is_dated(each))
            layout.refuse(
                f"has the same option as row {first.row}, at another price",
                ("If a column has the date of each quote", {"date": next(dated, "HEADING")}),
                ("To keep only some rows", {"only": {"HEADING": "VALUE"}}),
                row=quote.row,
            )
