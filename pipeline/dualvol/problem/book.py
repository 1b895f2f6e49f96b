"""The `trades` tables, and the `book` table."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualvol.errors import InputError
from dualvol.problem.assets import Numbered, numbered, read_asset
from dualvol.problem.closes import Closes
from dualvol.problem.contract import (
    KEYS,
    SIDES,
    ContractSpec,
    TradeSpec,
    book_of,
    contract_table,
    read_contract_from,
)
from dualvol.problem.fields import Section, is_list, plain, suggestion
from dualvol.problem.labels import key_of, text_of
from dualvol.problem.market import MarketSpec
from dualvol.problem.submarket import restricted
from dualvol_engine.contracts.legs import STRUCK_KINDS

MAX_TRADES = 2000
BOOK_KEYS = "name", "side", "table", "adding"
_KEYS = "name", "quantity", "assets", *(key for key in KEYS if key not in ("side", "payoff"))
_ROW_KEYS = "name", "asset", "kind", "strike", "maturity", "quantity"
_MISPLACED = {
    "side": "a trade has none: book.side is for the whole book, and a quantity below 0 is short",
    "payoff": "a Python payoff cannot be in a book",
}


def read_book(
    table: object,
    listed: Mapping[str, Any],
    rows: Mapping[str, Any],
    market: MarketSpec,
    index: Mapping[str, Any],
    closes: Closes | None = None,
) -> ContractSpec:
    """`listed` and `rows` have the tables of the trades, and of the spreadsheet's rows, by how a
    message refers to each. `index` has the weights of market.table, if it has any."""
    section = Section("book", table, BOOK_KEYS)
    side = section.choice("side", SIDES, "ask")
    if not listed and not rows:
        raise InputError("trades: a book needs at least one, under [[trades]] or in book.table")
    for label in [*listed, *rows][MAX_TRADES:][:1]:
        raise InputError(f"{label.removesuffix(':')}: is beyond the limit of {MAX_TRADES:,} trades")
    assets = numbered(market.names)
    trades = dict[str, TradeSpec]()
    labels = dict[str, str]()
    for label, given in [*listed.items(), *rows.items()]:
        if label in listed:
            trade = _read_trade(label, given, market, assets, index, closes)
        else:
            trade = _read_row(Section(label, given, _ROW_KEYS), market, assets, trades)
        label = label.removesuffix(":")
        if (key := key_of(trade.name)) in trades:
            raise InputError(f"{label}: the name {trade.name!r:.60} is also that of {labels[key]}")
        trades[key] = trade
        labels[key] = label
    adding = named_trade(section, "adding", trades).name if "adding" in section else None
    return book_of(tuple(trades.values()), side, adding)


def named_trade(section: Section, key: str, trades: Mapping[str, TradeSpec]) -> TradeSpec:
    """`trades` are by the key of their name."""
    if (found := trades.get(key_of(name := section.get(key)))) is None:
        hint = suggestion(name, [each.name for each in trades.values()][:20])
        section.fail(key, f"{name!r:.60} is not among the trades; {hint}")
    return found


def _read_trade(
    label: str,
    table: object,
    market: MarketSpec,
    assets: Numbered,
    index: Mapping[str, Any],
    closes: Closes | None,
) -> TradeSpec:
    name = read_name(label, table) or label
    label = label if name == label else f"{label} ({name!r:.60})"
    for key, cause in _MISPLACED.items():
        if isinstance(table, Mapping) and table.get(key) is not None:
            raise InputError(f"{label}.{key}: {cause}")
    section = Section(label, table, _KEYS)
    if "assets" not in section and "weights" not in section:
        is_basket = section.is_word("underlying", "basket", default="basket")
        section.table = {
            k: v for k, v in index.items() if is_basket or k == "weights"
        } | section.table
    own = _read_assets(section, market, assets)
    return _trade(section, name, own, restricted(market, own), closes and closes.restricted(own))


def _trade(
    section: Section,
    name: str,
    assets: tuple[int, ...],
    market: MarketSpec,
    closes: Closes | None = None,
) -> TradeSpec:
    section.rows = [repr(each) for each in market.names or ()] or None
    quantity = section.number("quantity", 1.0)
    return TradeSpec(name, quantity, assets, read_contract_from(section, market, closes))


def read_name(label: str, table: object) -> str | None:
    name = table.get("name") if isinstance(table, Mapping) else None
    if name is None:
        return None
    if not isinstance(name, str | numbers.Integral) or not text_of(name):
        raise InputError(f"{label}.name: expected some text, not {name!r:.60}")
    return text_of(name)


def _read_assets(section: Section, market: MarketSpec, assets: Numbered) -> tuple[int, ...]:
    if "assets" not in section:
        return tuple(range(market.assets))
    if not is_list(given := section.get("assets")) or not len(given):
        section.fail("assets", 'expected a list of names, such as ["A"], or of numbers from 1')
    found = dict[int, None]()
    for each in given:
        entry = Section(section.name, {"assets": each}, ["assets"])
        if (asset := read_asset(entry, market.assets, assets, "assets") - 1) in found:
            section.fail("assets", f"{each!r:.60} is there twice")
        found[asset] = None
    return tuple(found)


def _read_row(
    row: Section, market: MarketSpec, assets: Numbered, trades: Mapping[str, TradeSpec]
) -> TradeSpec:
    """Its asset may be the name of an earlier trade, for an option on the same underlying."""
    table: dict[str, Any] = {key: row.get(key) for key in ("maturity", "quantity")}
    table["legs"] = [{"kind": row.choice("kind", STRUCK_KINDS), "strike": row.number("strike")}]
    if "asset" not in row and market.assets > 1:
        row.fail("asset", "is empty; give an asset's name, or that of a trade on the same basket")
    key = key_of(row.get("asset", 1))
    if key in trades and key not in assets:
        like = trades[key]
        own = like.assets
        table |= {"underlying": like.contract.underlying, "weights": like.contract.weights}
    else:
        own = (read_asset(row, market.assets, assets) - 1,)
    name = read_name(row.name, row.table) or row.name.removesuffix(":")
    return _trade(Section(row.name, table, _KEYS), name, own, restricted(market, own))


def book_tables(contract: ContractSpec, assets: int) -> dict[str, Any]:
    """As a problem file would have them."""
    trades = []
    for trade in contract.trades or ():
        own = contract_table(trade.contract)
        del own["side"]
        if trade.assets != tuple(range(assets)):
            own["assets"] = np.add(trade.assets, 1).tolist()
        trades.append({"name": trade.name, "quantity": trade.quantity, **own})
    return {"trades": trades, "book": plain({"side": contract.side, "adding": contract.adding})}
