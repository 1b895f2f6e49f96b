"""Replaces a problem's files and labelled objects by plain lists in one order of assets."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.assets import table
from dualvol.inputs.assets.matrix import Matrix, looks_like_matrix
from dualvol.inputs.columns.headers import has_header, lay_out
from dualvol.inputs.columns.layout import Layout
from dualvol.inputs.columns.said import read_columns
from dualvol.inputs.columns.totals import adds_up_to_a_whole
from dualvol.inputs.grid.cells import is_number
from dualvol.inputs.grid.sheets import ASSETS, ROWS, Limit, Reader, labels_of
from dualvol.inputs.labelled import as_pandas, curve_in_order, order_of, read_names, trade_in_order
from dualvol.inputs.options import positions, quotes
from dualvol.inputs.options.quote import Chain
from dualvol.inputs.options.underlyings import Assets
from dualvol.inputs.prices import history
from dualvol.inputs.prices.layouts import layouts_of, read_listings
from dualvol.inputs.prices.listing import Listing
from dualvol.problem.book import MAX_TRADES
from dualvol.problem.calendar import read_today
from dualvol.problem.closes import Closes
from dualvol.problem.fields import Section, is_list
from dualvol.problem.labels import key_of, text_of

_BY_ASSET = ("spot", "vol_min", "vol_max", "dividend", "loadings", "weights")
MATRICES = ("correlation", "correlation_min", "correlation_max")
FILES = ("table", "history", "quotes", *MATRICES)
# Of each file with a record in each row: its key, its limit, the fields that it may have, and those
# that tell its sheet from the others in a workbook.
_RECORDS = {
    "table": ("market.table", ASSETS, table.FIELDS, table.OWN_FIELDS),
    "quotes": ("market.quotes", ROWS, quotes.FIELDS, quotes.OWN_FIELDS),
    "positions": ("book.table", Limit(MAX_TRADES, "trades"), positions.FIELDS, ("strike",)),
}


@dataclass
class Resolved:
    market: Any
    contract: Any
    hedges: dict[str, Any]  # by how a message refers to each
    rows: list[str] | None = None  # how a message refers to each asset
    notes: list[str] = field(default_factory=list)
    history: dict[str, Any] | None = None  # what was estimated from it
    has_history: bool = False
    closes: Closes | None = None  # its own, if today's date is known
    # Of a book: the tables of its trades, and of its spreadsheet's rows, as the hedges' are.
    trades: dict[str, Any] = field(default_factory=dict)
    positions: dict[str, Any] = field(default_factory=dict)
    chains: list[Chain] = field(default_factory=list)  # which become hedges once priced
    liquid: Any = None  # the rule that chooses from them
    aliases: dict[str, str] = field(default_factory=dict)  # the table's other names for its assets
    pays_cash: bool = False  # whether the table's dividends are money, which the spots make yields
    layouts: list[Layout | Matrix] = field(default_factory=list)  # of all the files

    def home(self, key: str) -> tuple[dict[str, Any], str]:
        """A key's table and path."""
        if key == "weights":
            return self.contract, f"contract.{key}"
        return self.market, f"market.{key}"


def resolve(
    market: Any, contract: Any, hedges: Any, folder: Path, trades: Any = None, book: Any = None
) -> Resolved:
    """`book` is book.table. A book's `contract` starts empty, and gets the market's weights."""
    if not isinstance(market, Mapping) or not isinstance(contract, Mapping):
        return Resolved(market, contract, {})
    market = {key: as_pandas(value) for key, value in market.items() if value is not None}
    contract = {key: as_pandas(value) for key, value in contract.items() if value is not None}
    encoding = market.pop("encoding", None)
    exclude = _read_exclude(market)
    said = read_columns(market.pop("columns", {}))
    for kind, each in said.items():
        if each.given and (book is None if kind == "positions" else kind not in market):
            raise InputError(f"{each.path}: has no effect without that file")
    reader = Reader(folder, None if encoding is None else str(encoding))
    found = Resolved(market, contract, _listed("hedges", hedges), notes=reader.notes)
    found.trades = {at: trade_in_order(each, at) for at, each in _listed("trades", trades).items()}
    if "names" in market:
        market["names"] = read_names(market["names"])
    matrices = dict(_matrices(market, reader))
    listings = (
        read_listings(reader, market["history"], said["history"]) if "history" in market else []
    )

    def laid_out(kind: str, source: Any, index: str = "") -> Layout:
        key, limit, fields, own = _RECORDS[kind]
        sheet = reader.sheet(
            source, key + index, lambda each: has_header(each, said[kind], own), limit
        )
        found.layouts.append(layout := lay_out(sheet, said[kind], fields, reader.notes))
        return layout

    if "table" in market:
        labels = [label for each in matrices.values() for label in each.labels or ()]
        labels += [*(each.name for each in listings), *_labels_used(found)]
        is_book = trades is not None or book is not None
        _add_table(found, laid_out("table", market.pop("table")), labels, exclude, is_book)
    _put_in_order(found)
    for key, matrix in matrices.items():
        market[key] = matrix.entries(market.get("names"), found.notes)
        if matrix.labels:
            market.setdefault("names", matrix.labels)
    found.layouts += [*matrices.values(), *layouts_of(listings)]
    if listings:
        _add_history(found, listings, exclude if found.rows is None else None)
    for key in history.KEYS:
        if market.pop(key, None) is not None and not listings:
            raise InputError(f"market.{key}: has no effect without market.history")
    if found.pays_cash:
        spots = Section("market", market, market).per_asset("spot", len(market["dividend"]))
        market["dividend"] = [a / (b or 1) for a, b in zip(market["dividend"], spots, strict=True)]
    assets = Assets(market.get("names", ()), found.aliases)
    found.liquid = market.pop("liquid", None)
    if "quotes" in market:
        today = read_today(Section("market", market, market))
        given = market.pop("quotes")
        sources = given if isinstance(given, list | tuple) and given else [given]
        for number, source in enumerate(sources, start=1):
            layout = laid_out("quotes", source, f"[{number}]" * (len(sources) > 1))
            found.chains.append(quotes.read_quotes(layout, assets, today))
    elif found.liquid is not None:
        raise InputError("market.liquid: has no effect without market.quotes")
    if book is not None:
        found.positions = positions.read_positions(laid_out("positions", book), assets)
    found.rows = found.rows or [repr(name) for name in market.get("names", ())] or None
    return found


def _read_exclude(market: dict[str, Any]) -> list[str] | None:
    if (given := market.pop("exclude", None)) is None:
        return None
    if not is_list(given):
        raise InputError('market.exclude: expected a list, such as ["cash", "futures", "XYZ"]')
    if "table" not in market and "history" not in market:
        raise InputError("market.exclude: has no effect without market.table or market.history")
    return list(map(text_of, given))


def _listed(key: str, tables: Any) -> dict[str, Any]:
    if tables is not None and not isinstance(tables, list | tuple):
        raise InputError(f"{key}: expected a list of tables, each written under [[{key}]]")
    return {f"{key}[{number}]": each for number, each in enumerate(tables or (), start=1)}


def _matrices(market: dict[str, Any], reader: Reader) -> Iterator[tuple[str, Matrix]]:
    for key in MATRICES:
        if isinstance(market.get(key), str) and is_number(market[key]):
            raise InputError(f"market.{key}: write the number {market[key]!r} without quotes")
        if isinstance(market.get(key), str | os.PathLike) or hasattr(market.get(key), "columns"):
            yield key, Matrix(reader.sheet(market[key], f"market.{key}", looks_like_matrix))


def _labels_used(found: Resolved) -> Iterator[str]:
    """By series, dividends and hedges."""
    for value in (*map(found.market.get, _BY_ASSET), found.contract.get("weights")):
        if hasattr(value, "iloc"):
            yield from map(text_of, labels_of(value.index) or ())
    paid = found.market.get("cash_dividends")
    for each in (*found.hedges.values(), *(paid if isinstance(paid, list | tuple) else ())):
        if isinstance(each, Mapping) and isinstance(each.get("asset"), str):
            yield each["asset"]
    for each in found.trades.values():
        if isinstance(each, Mapping) and is_list(each.get("assets")):
            yield from (name for name in each["assets"] if isinstance(name, str))


def _add_table(
    found: Resolved, layout: Layout, labels: list[str], exclude: list[str] | None, is_book: bool
) -> None:
    market = found.market
    contract = found.contract
    is_basket = Section("", contract, contract).is_word("underlying", "basket", default="basket")
    trades = [each for each in found.trades.values() if isinstance(each, Mapping)]
    has_default = any(not {"assets", "weights"} & set(each) for each in trades)
    context = table.Context(
        given={*market, *contract},
        labels=[*labels, *market.get("names", ())],
        exclude=exclude,
        lognormal=not Section("", market, market).is_word("dynamics", "normal"),
        has_basket=has_default
        if is_book
        else is_basket and not {"weights", "payoff"} & set(contract),
    )
    read = table.read_table(layout, context)
    name = layout.sheet.name
    names = None if read.names == market.get("names") else read.names
    for key, values in {"names": names, **read.columns}.items():
        owner, path = found.home(key)
        if values is not None and key in owner:
            raise InputError(f"{path}: is also a column of {name}; give it once")
        if values is not None:
            owner[key] = values
    found.rows = read.rows
    found.aliases = read.aliases
    found.pays_cash = read.pays_cash
    weights = read.columns.get("weights", [])
    if not weights or "weights_are" in contract or not is_basket:
        return
    if read.by_value and sum(weights) > 1e-6 * sum(map(abs, weights)):
        contract["weights_are"] = "value"
        found.notes.append(
            f"The weights in {name} were read as shares of value, and scaled so that the "
            "basket is at contract.level today. contract.weights_are can say otherwise."
        )
    elif read.by_value or adds_up_to_a_whole(weights):
        found.notes.append(
            f"The weights in {name} add up to {sum(weights):.4g}, and were read as units "
            'held. If they are shares of value, set contract.weights_are = "value".'
        )


def _put_in_order(found: Resolved) -> None:
    """The first labelled object names the assets, if nothing else has."""

    def in_order(value: Any, path: str) -> Any:
        if not hasattr(value := as_pandas(value), "iloc"):
            return value
        if (labels := labels_of(value.index)) is None:
            return value.to_numpy()
        names = found.market.setdefault("names", read_names(labels, path))
        return value.to_numpy()[order_of(labels, names, path)]

    for key in _BY_ASSET:
        owner, path = found.home(key)
        if isinstance(owner.get(key), Mapping):
            owner[key] = curve_in_order(owner[key], path, in_order)
        elif key in owner:
            owner[key] = in_order(owner[key], path)
    if isinstance(note := found.contract.get("autocall"), Mapping) and "initial" in note:
        initial = in_order(note["initial"], "contract.autocall.initial")
        found.contract["autocall"] = {**note, "initial": initial}


def _add_history(found: Resolved, listings: list[Listing], exclude: list[str] | None) -> None:
    market = found.market
    names = market.get("names") or [each.name for each in listings]
    for each in exclude or ():
        if "names" in market or key_of(each) not in map(key_of, names):
            raise InputError(f"market.exclude: {each!r} is not an asset that market.history adds")
        names = [name for name in names if key_of(name) != key_of(each)]
    if not names:
        raise InputError("market.exclude: leaves no asset")
    are_named = "names" in market
    del market["history"]
    market["names"] = names
    found.history = history.fill_from_history(market, listings, names, are_named, found.notes)
    found.has_history = True
    found.closes = history.closes_of(market, listings, names)
