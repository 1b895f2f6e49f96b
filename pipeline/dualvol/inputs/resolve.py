"""Replaces a problem's files and labelled objects by plain lists in one order of assets."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs import history
from dualvol.inputs.cells import is_number
from dualvol.inputs.headings import header_index
from dualvol.inputs.matrix import Matrix, looks_like_matrix
from dualvol.inputs.positions import read_positions
from dualvol.inputs.prices import Listing, read_listings
from dualvol.inputs.quotes import quotes_header, read_quotes
from dualvol.inputs.sheets import Reader, Sheet, labels_of
from dualvol.inputs.table import Context, read_table
from dualvol.problem.book import MAX_TRADES
from dualvol.problem.closes import Closes
from dualvol.problem.fields import is_list
from dualvol.problem.labels import key_of, text_of

_BY_ASSET = ("spot", "vol_min", "vol_max", "dividend", "loadings", "weights")
MATRICES = ("correlation", "correlation_min", "correlation_max")
_MOST_POSITIONS = MAX_TRADES + 100  # rows, with any titles and footers
FILES = ("table", "history", "quotes", *MATRICES)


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

    def home(self, key: str) -> tuple[dict[str, Any], str]:
        """A key's table and path."""
        if key == "weights":
            return self.contract, f"contract.{key}"
        return self.market, f"market.{key}"


def resolve(
    market: Any, contract: Any, hedges: Any, folder: Path, trades: Any = None, table: Any = None
) -> Resolved:
    """`table` is a book's, whose `contract` starts empty and gets any weights of the market's."""
    if not isinstance(market, Mapping) or not isinstance(contract, Mapping):
        return Resolved(market, contract, {})
    market = {key: as_pandas(value) for key, value in market.items() if value is not None}
    contract = {key: as_pandas(value) for key, value in contract.items() if value is not None}
    encoding = market.pop("encoding", None)
    exclude = _read_exclude(market)
    reader = Reader(folder, None if encoding is None else str(encoding))
    found = Resolved(market, contract, _listed("hedges", hedges), notes=reader.notes)
    found.trades = {at: _trade_in_order(each, at) for at, each in _listed("trades", trades).items()}
    if "names" in market:
        market["names"] = _names(market["names"])
    matrices = dict(_matrices(market, reader))
    listings = read_listings(reader, market["history"]) if "history" in market else []

    if "table" in market:
        labels = [label for each in matrices.values() for label in each.labels or ()]
        labels += [*(each.name for each in listings), *_labels_used(found)]
        context = Context({*market, *contract}, labels, exclude, market.get("dynamics") != "normal")
        _add_table(found, reader, context)
    _put_in_order(found)
    for key, matrix in matrices.items():
        market[key] = matrix.entries(market.get("names"), found.notes)
        if matrix.labels:
            market.setdefault("names", matrix.labels)
    if listings:
        _add_history(found, listings, exclude if found.rows is None else None)
    for key in history.KEYS:
        if market.pop(key, None) is not None and not listings:
            raise InputError(f"market.{key}: has no effect without market.history")
    if "quotes" in market:
        source = market.pop("quotes")
        sheet = reader.sheet(source, "market.quotes", _has_options)
        found.hedges |= read_quotes(sheet, market.get("names"), found.notes)
    if table is not None:
        sheet = reader.sheet(table, "book.table", _has_options, most=_MOST_POSITIONS)
        found.positions = read_positions(sheet, market.get("names"), found.notes)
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


def _has_options(sheet: Sheet) -> bool:
    return quotes_header(sheet) is not None


def _listed(key: str, tables: Any) -> dict[str, Any]:
    if tables is not None and not isinstance(tables, list | tuple):
        raise InputError(f"{key}: expected a list of tables, each written under [[{key}]]")
    return {f"{key}[{number}]": each for number, each in enumerate(tables or (), start=1)}


def _trade_in_order(trade: Any, label: str) -> Any:
    """Labelled weights name a trade's assets, unless it lists them."""
    if not isinstance(trade, Mapping):
        return trade
    trade = {key: value for key, value in trade.items() if value is not None}
    note = trade.get("autocall")
    if isinstance(note, Mapping):
        trade["autocall"] = note = dict(note)
    for owner, key in ((trade, "weights"), (note, "initial")):
        if not isinstance(owner, dict) or not hasattr(value := as_pandas(owner.get(key)), "iloc"):
            continue
        owner[key] = value.to_numpy()
        if (labels := labels_of(value.index)) is not None:
            path = f"{label}.{key}"
            own = _names(trade.setdefault("assets", _names(labels, path)), f"{label}.assets")
            owner[key] = owner[key][order_of(labels, own, path)]
    return trade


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


def _add_table(found: Resolved, reader: Reader, context: Context) -> None:
    source = found.market.pop("table")
    contract = found.contract
    sheet = reader.sheet(source, "market.table", lambda s: header_index(s) is not None)
    table = read_table(sheet, context, found.notes)
    for key, values in {"names": table.names, **table.columns}.items():
        owner, path = found.home(key)
        if values is not None and key in owner:
            raise InputError(f"{path}: is also a column of {sheet.name}; give it once")
        if values is not None:
            owner[key] = values
    found.rows = table.rows
    weights = table.columns.get("weights", [])
    if not weights or "weights_are" in contract or contract.get("underlying", "basket") != "basket":
        return
    if table.by_value and sum(weights) > 1e-6 * sum(map(abs, weights)):
        contract["weights_are"] = "value"
        found.notes.append(
            f"The weights in {sheet.name} were read as shares of value, and scaled so that the "
            "basket is at contract.level today. contract.weights_are can say otherwise."
        )
    elif table.by_value or any(abs(sum(weights) / whole - 1) < 0.02 for whole in (1, 100)):
        found.notes.append(
            f"The weights in {sheet.name} add up to {sum(weights):.4g}, and were read as units "
            'held. If they are shares of value, set contract.weights_are = "value".'
        )


def _put_in_order(found: Resolved) -> None:
    """The first labelled object names the assets, if nothing else has."""

    def in_order(value: Any, path: str) -> Any:
        if not hasattr(value := as_pandas(value), "iloc"):
            return value
        if (labels := labels_of(value.index)) is None:
            return value.to_numpy()
        names = found.market.setdefault("names", _names(labels, path))
        return value.to_numpy()[order_of(labels, names, path)]

    for key in _BY_ASSET:
        owner, path = found.home(key)
        if isinstance(owner.get(key), Mapping):
            owner[key] = _curve_in_order(owner[key], path, in_order)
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
    del market["history"]
    market["names"] = names
    found.history = history.fill_from_history(market, listings, names, found.notes)
    found.has_history = True
    found.closes = history.closes_of(market, listings, names)


def _curve_in_order(
    curve: Mapping[str, Any], path: str, in_order: Callable[[Any, str], Any]
) -> dict[str, Any]:
    """Its rows may be series by asset, or it may be a frame with a column for each."""
    curve = dict(curve)
    for key in {"values", "zero"} & set(curve):
        rows = as_pandas(curve[key])
        if hasattr(rows, "columns"):
            curve[key] = in_order(rows.T, f"{path}.{key}").T
        elif is_list(rows):
            curve[key] = [in_order(row, f"{path}.{key}") for row in rows]
    return curve


def as_pandas(value: Any) -> Any:
    """xarray's objects as pandas's; anything else as it is."""
    if hasattr(value, "data_vars"):
        return value.to_dataframe()
    return value.to_pandas() if hasattr(value, "to_pandas") and value.ndim in (1, 2) else value


def order_of(labels: list[Any], names: list[str], path: str) -> list[int]:
    """Where each asset is among the labels, which must be exactly the assets."""
    positions = {key_of(label): at for at, label in enumerate(_names(labels, path))}
    for label in sorted(positions.keys() ^ set(map(key_of, names)))[:1]:
        shown = next(text_of(each) for each in (*labels, *names) if key_of(each) == label)
        cause = "is not among the assets" if label in positions else "is missing"
        raise InputError(f"{path}: {shown!r} {cause}")
    return [positions[key_of(name)] for name in names]


def _names(given: Any, path: str = "market.names") -> list[str]:
    if not is_list(given):
        raise InputError(f"{path}: expected a list of names")
    names = [text_of(each) for each in given]
    seen = set[str]()
    for number, name in enumerate(names, start=1):
        if not name or key_of(name) in seen:
            raise InputError(f"{path}: entry {number}, {name!r}, is empty or a duplicate")
        seen.add(key_of(name))
    return names
