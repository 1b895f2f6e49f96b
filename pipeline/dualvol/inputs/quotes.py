"""`market.quotes`: options that can be traded, from a short list to a whole chain."""

import datetime
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from dualvol.inputs import options
from dualvol.inputs.cells import Percent, is_number, rough_number
from dualvol.inputs.dates import clock_of, date_readings
from dualvol.inputs.layout import Column, Layout, cell_in
from dualvol.inputs.names import some
from dualvol.inputs.options import TermColumns, Terms, amounts, is_option, read_terms, term_columns
from dualvol.inputs.sheets import Row, is_blank
from dualvol.inputs.sides import PRICES, kind_by_prices, merge, sides_of
from dualvol.inputs.underlyings import Assets, asset_column
from dualvol.inputs.vocabulary import is_missing, word_among
from dualvol.problem.labels import key_of, text_of

FIELDS = {*options.FIELDS, *PRICES}
_UNDERLYINGS = ("asset", "underlying", "other_underlying", "ticker", "other_ticker", "stock")
_STALE = 4  # days by which the last close can precede today, over a long weekend
_LARGEST_FRACTION = 2.0  # of a typical implied volatility
_LEAST_PERCENT = 4.0


@dataclass(frozen=True)
class Quote:
    layout: Layout
    row: int
    label: str  # how a message refers to it
    terms: Terms
    underlying: str  # as the file names it
    bid: float
    ask: float
    in_vols: bool  # whether those two are implied volatilities
    limit: float | None
    open_interest: float | None
    spot: float | None  # of its underlying, by the file
    asset: str | int | None = None  # None for the contract's underlying


@dataclass(frozen=True)
class Chain:
    quotes: list[Quote]  # in the file's order, and each with a market
    is_list: bool  # a row of prices for each option, with its terms in columns, and nothing more


@dataclass(frozen=True)
class _Prices:
    bid: Column
    ask: Column  # the same column, if there is no spread
    in_vols: bool


def read_quotes(layout: Layout, assets: Assets, today: datetime.date | None) -> Chain:
    if not layout.body:
        layout.refuse("there are no quotes below the header")
    sides = sides_of(layout)
    read = [_read_side(own, kind, len(sides) > 1, assets, today) for kind, own in sides]
    merge(
        layout,
        [
            (chain.quotes[0].terms.kind if chain.quotes else "option", own)
            for (_, own), chain in zip(sides, read, strict=True)
        ],
    )
    quotes = sorted((each for chain in read for each in chain.quotes), key=lambda each: each.row)
    if not quotes:
        layout.refuse("no quote has a market")
    found = _on_assets(layout, quotes, assets)
    _check_repeats(layout, found)
    is_list = len(sides) == 1 and read[0].is_list and len(found) == len(quotes)
    return Chain(found, is_list)


def _read_side(
    layout: Layout, kind: str | None, is_half: bool, assets: Assets, today: datetime.date | None
) -> Chain:
    columns = term_columns(layout)
    prices = _price_columns(layout, columns)
    if is_half:
        kind = _kind_of_half(layout, kind, columns, prices)
    every = _option_rows(layout, columns, prices)
    rows = _of_today(layout, every, columns, today)
    rows = _with_markets(layout, rows, columns, prices, is_half)
    terms = read_terms(layout, columns, rows, kind)
    bids, asks = _bids_and_asks(layout, prices, rows)
    underlying = asset_column(layout, assets, *_UNDERLYINGS)
    limit = layout.take("limit", "limit")
    limited = [row for row in rows if limit and not is_blank(row[1][limit.at])]
    limits = (
        dict(zip((n for n, _ in limited), amounts(layout, limit, "limit", limited), strict=True))
        if limit
        else {}
    )
    interest = _first(layout, "open_interest", "open_interest")
    spot = _first(layout, "to check the underlying's level", "underlying_price")
    _note_style(layout)
    quotes = [
        Quote(
            layout=layout,
            row=number,
            label=layout.sheet.where(number) + f", the {own.kind}" * is_half + ":",
            terms=own,
            underlying=(text_of(cells[underlying.at]) if underlying else own.root),
            bid=bid,
            ask=ask,
            in_vols=prices.in_vols,
            limit=limits.get(number),
            open_interest=rough_number(cell_in(interest, cells)),
            spot=rough_number(cell_in(spot, cells)),
        )
        for (number, cells), own, bid, ask in zip(rows, terms, bids, asks, strict=True)
    ]
    if underlying and (underlying.heading.means("asset") or underlying.role):
        quotes = _on_named_assets(layout, quotes, assets, strictly=not underlying.role)
    has_columns = all(
        [columns.kind, columns.strike, columns.maturity, prices.bid is not prices.ask]
    )
    return Chain(quotes, has_columns and not prices.in_vols and len(rows) == len(every))


def _first(layout: Layout, role: str, field: str) -> Column | None:
    found = next(iter(layout.find(role, field)), None)
    if found is not None:
        layout.use(found, role.replace("_", " "))
    return found


def _price_columns(layout: Layout, terms: TermColumns) -> _Prices:
    """Bids and asks, as prices or else as volatilities. Failing those, one price or volatility."""
    said = {each.role for each in layout.columns}
    for bid, ask, in_vols in (("bid", "ask", False), ("bid_vol", "ask_vol", True)):
        is_overruled = said & {"bid_vol", "ask_vol", "mid", "vol"} and not said & {bid, ask}
        found = [layout.find(each, each) for each in (bid, ask)]
        if is_overruled or not any(layout.sample(column) for each in found for column in each):
            continue
        low, high = (layout.take(each, each) for each in (bid, ask))
        if low is None or high is None:
            layout.lacks({ask if low else bid: layout.is_numeric})
        return _Prices(low, high, in_vols)
    mid = None if "vol" in said else layout.take("mid", "mid", "settlement", "price")
    if single := mid or layout.take(
        "vol", "implied_vol", "volatility", fits=lambda c: _is_vol(layout, c)
    ):
        layout.note(
            f"it has no bid and ask, so each option is taken to trade at {single}, with no spread."
        )
        return _Prices(single, single, mid is None)
    lacking = [
        role
        for role in ("kind", "strike", "maturity")
        if not (getattr(terms, role) or terms.symbol)
    ]
    fits = {"kind": layout.is_text, "maturity": layout.is_dated}
    layout.lacks({role: fits.get(role, layout.is_numeric) for role in (*lacking, "bid", "ask")})


def _is_vol(layout: Layout, column: Column) -> bool:
    """Vol is also short for volume, which is in whole numbers."""
    return not column.heading.means("volume") or not layout.mostly(
        column, lambda c: text_of(c).isdigit()
    )


def _kind_of_half(
    layout: Layout, kind: str | None, terms: TermColumns, prices: _Prices
) -> str | None:
    if terms.kind or terms.symbol:
        return None
    shown = terms.strike and not prices.in_vols and kind_by_prices(layout, terms.strike, prices.ask)
    if (kind and shown and kind != shown) or not (kind or shown):
        cause = (
            f"are headed as {kind}s, but priced like {shown}s" if kind else "may be calls or puts"
        )
        layout.refuse(
            f"the quotes in column {prices.bid.at + 1} {cause}",
            (
                "To say, with the other side's columns likewise",
                {
                    f"{shown or 'call'}_bid": prices.bid.at + 1,
                    f"{shown or 'call'}_ask": prices.ask.at + 1,
                },
            ),
        )
    if not kind:
        layout.note(
            f"the quotes in column {prices.bid.at + 1} were read as {shown}s, by their prices."
        )
    return kind or shown or None


def _option_rows(layout: Layout, terms: TermColumns, prices: _Prices) -> list[Row]:
    if not (terms.strike or terms.symbol):
        return layout.body  # which are refused for the lack
    rows = []
    others = []
    for number, cells in layout.body:
        is_priced = is_number(cells[prices.bid.at]) and is_number(cells[prices.ask.at])
        has_bad_strike = not is_missing(cell_in(terms.strike, cells)) and is_priced
        if is_option(cells, terms) or (has_bad_strike and not options.is_total(cells)):
            rows.append((number, cells))
        else:
            others.append(number)
    layout.leave_out(others, "a title, a total or a footer, and no option")
    return rows or layout.refuse("there are no quotes below the header")


def _of_today(
    layout: Layout, rows: list[Row], terms: TermColumns, today: datetime.date | None
) -> list[Row]:
    """Of the days in the file, today or else the last close. Of that day's times, the latest."""

    def has_dates(column: Column) -> bool:
        return layout.mostly(column, lambda cell: date_readings(cell, counted=True))

    found = list(filter(has_dates, layout.find("date", "date", "trade_date", "time")))
    if not found:
        return rows
    column = found[0]
    layout.use(column, "date")
    days = [today - datetime.timedelta(back) for back in range(_STALE + 1)] if today else []
    dated = [row for row in rows if not is_missing(row[1][column.at])]
    dates = layout.dates(column, "date", dated, likely=days)
    day = next((each for each in days if each in set(dates)), None)
    if day is None and (today or len(set(dates)) > 1):
        cause = f"market.date is {today}" if today else "market.date does not say which is today"
        listed = some(sorted(map(str, set(dates))), 3)
        layout.refuse(
            f"by {column}, its quotes are of {listed}, and {cause}",
            ("To use them whatever their date", {"ignore": [layout.place(column)]}),
        )
    if day not in (today, None):
        layout.note(f"its quotes are of {day}, and were used as today's.")
    other_days = [row[0] for row, date in zip(dated, dates, strict=True) if date != (day or date)]
    layout.leave_out(other_days, "quotes of other days")
    gone = set(other_days)
    rows = [row for row in rows if row[0] not in gone]
    clocks = [column, *(each for each in layout.find("", "time") if not has_dates(each))]
    return _latest(layout, rows, terms, clocks)


def _latest(layout: Layout, rows: list[Row], terms: TermColumns, clocks: list[Column]) -> list[Row]:
    own = [
        terms.kind,
        terms.strike,
        terms.maturity,
        terms.symbol,
        *layout.find("asset", *_UNDERLYINGS),
    ]

    def option(row: Row) -> tuple[str, ...]:
        return tuple(text_of(row[1][each.at]) for each in own if each)

    def time(row: Row) -> datetime.time:
        return max(
            clock_of(row[1][c.at] if c is clocks[0] else f"0 {row[1][c.at]}") for c in clocks
        )

    last = dict[tuple[str, ...], datetime.time]()
    for row in rows:
        last[option(row)] = max(last.get(option(row), time(row)), time(row))
    is_latest = [
        time(row) == last[option(row)] or not (terms.maturity or terms.symbol) for row in rows
    ]
    layout.leave_out(
        [r[0] for r, keep in zip(rows, is_latest, strict=True) if not keep], "quoted again later"
    )
    return [row for row, keep in zip(rows, is_latest, strict=True) if keep]


def _with_markets(
    layout: Layout, rows: list[Row], terms: TermColumns, prices: _Prices, is_half: bool
) -> list[Row]:
    """A bid of zero is a price in a list where every row has one, but in a chain it is none."""

    def is_absent(cells: list[Any], column: Column) -> bool:
        is_forward = options.kind_of(cell_in(terms.kind, cells)) == "forward"
        return is_missing(cells[column.at]) or (
            rough_number(cells[column.at]) == 0 and not is_forward
        )

    def has_market(cells: list[Any]) -> bool:
        return not is_missing(cells[prices.bid.at]) and not is_absent(cells, prices.ask)

    is_list = (
        terms.kind and not is_half and not prices.in_vols and all(has_market(c) for _, c in rows)
    )
    kept = [
        row for row in rows if is_list or (has_market(row[1]) and not is_absent(row[1], prices.bid))
    ]
    if not kept and not is_half:
        layout.numbers(
            {"bid": prices.bid, "ask": prices.ask}, rows[:1]
        )  # which names an empty cell
    numbers = {number for number, _ in kept}
    side = f" in column {prices.bid.at + 1}" * is_half
    layout.leave_out(
        [n for n, _ in rows if n not in numbers], f"no market{side}, with no bid or no ask"
    )
    return kept


def _bids_and_asks(layout: Layout, prices: _Prices, rows: list[Row]) -> list[list[float]]:
    is_single = prices.bid is prices.ask
    roles = [
        (prices.bid, "mid" if is_single else "bid"),
        (prices.ask, "mid" if is_single else "ask"),
    ]
    if not prices.in_vols:
        return [amounts(layout, column, role, rows) for column, role in roles]
    return [
        _vols(layout, column, "vol" if is_single else f"{role}_vol", rows) for column, role in roles
    ]


def _vols(layout: Layout, column: Column, role: str, rows: list[Row]) -> list[float]:
    """Their size shows whether they are fractions or percentages."""
    values = layout.numbers({role: column}, rows)[role]
    bare = [each for each in values if not isinstance(each, Percent)]
    if bare and not column.has_said_unit:
        usual = statistics.median(bare)
        if usual >= _LEAST_PERCENT:
            column = column.in_unit("%")
        elif usual > _LARGEST_FRACTION or column.unit("ratio"):
            layout.refuse(
                f"{usual:g} under {column} may be {usual:g}% or {100 * usual:g}%",
                ("If it is in percent", layout.saying(column, role, unit="%")),
                ("If it is a fraction", layout.saying(column, role, unit="fraction")),
            )
    return layout.measured(column, role, values, "ratio")


def _note_style(layout: Layout) -> None:
    for column in layout.find("", "style"):
        if not all(word_among(each, "european") for each in layout.sample(column)):
            layout.note(f"by {column}, some options are not European, but all are priced as such.")


def _on_named_assets(
    layout: Layout, quotes: list[Quote], assets: Assets, strictly: bool
) -> list[Quote]:
    """Under `asset`, a number counts the assets. If `strictly`, any other name must be one."""
    names = assets.matched(each.underlying for each in quotes)

    def asset(text: str) -> str | int | None:
        if text in names or not text:
            return None
        return int(text) if text.isdecimal() else text if strictly else None

    return [replace(each, asset=asset(each.underlying)) for each in quotes]


def _on_assets(layout: Layout, quotes: list[Quote], assets: Assets) -> list[Quote]:
    """One underlying that is no asset is the contract's. A second has no such reading."""
    texts = list(dict.fromkeys(each.underlying for each in quotes if each.asset is None))
    adjusted = {each for each in texts if each[-1:].isdigit() and each[:-1] in texts and each[:-1]}
    layout.leave_out([q.row for q in quotes if q.underlying in adjusted], "an adjusted contract")
    names = assets.matched((each for each in texts if each not in adjusted), layout)
    # A weekly has a letter after its root, as in SPXW.
    weeklies = {each: each[:-1] for each in texts if each.endswith("W") and each[:-1] in texts}
    names |= {
        each: names[root] for each, root in weeklies.items() if root in names and each not in names
    }
    others = [each for each in texts if each and each not in {*names, *adjusted, *weeklies}]
    if len(assets.names) == 1 and names:
        adjusted |= set(others)
        layout.leave_out([q.row for q in quotes if q.underlying in others], "another underlying")
    elif others:
        _check_others(layout, quotes, others, assets)
    kept = (each for each in quotes if each.underlying not in adjusted)
    return [replace(each, asset=each.asset or names.get(each.underlying)) for each in kept]


def _check_others(layout: Layout, quotes: list[Quote], others: list[str], assets: Assets) -> None:
    columns = [each for each in layout.columns if layout.uses.get(each.at) == "asset"]
    is_per_option = len(others) == len(quotes) > 1 and all(
        any(map(str.isdigit, each)) for each in others
    )
    if is_per_option:  # symbols in a form that is not known
        layout.uses |= {each.at: "not needed" for each in columns}
        return
    first, *rest = others
    near = assets.near(first) if len(assets.names) > 1 else None
    if not rest and not near:
        if len(assets.names) > 1:
            layout.note(f"{first!r} is no asset, so its quotes are on the contract's underlying.")
        return
    choices = []
    for column in columns:
        if near:
            choices += [(f"For {near}", layout.saying(column, "asset", values={first: near}))]
            choices += [("For the underlying", layout.saying(column, "asset", values={first: ""}))]
        else:
            kept = list(dict.fromkeys(q.underlying for q in quotes if q.underlying not in rest))
            choices += [
                (
                    f"To take {first} for the underlying, without the others",
                    {"only": {column.heading.text: kept}},
                )
            ]
    if near:
        layout.refuse(
            f"{first!r} may be the asset {near!r}, or the contract's underlying", *choices
        )
    layout.refuse(f"quotes several underlyings that are no asset: {some(others)}", *choices)


def _check_repeats(layout: Layout, quotes: Sequence[Quote]) -> None:
    """Two quotes of one option that do not overlap are seldom of the same moment."""
    seen = dict[Any, Quote]()
    for quote in (each for each in quotes if each.limit is None):
        first = seen.setdefault((quote.terms, key_of(quote.underlying)), quote)
        if first is not quote and max(first.bid, quote.bid) > min(first.ask, quote.ask):
            dated = [layout.place(each) for each in layout.free if layout.is_dated(each)]
            layout.refuse(
                f"has the same option as row {first.row}, at another price",
                (
                    "If a column has the date of each quote",
                    {"date": dated[0] if dated else "HEADING"},
                ),
                ("Or, to keep some rows", {"only": {"HEADING": "VALUE"}}),
                row=quote.row,
            )
