"""Replaces a problem's files and labelled objects by plain lists in one order of assets."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.cells import is_number, key_of, text_of
from dualvol.inputs.matrix import looks_like_matrix, read_matrix
from dualvol.inputs.sheets import Reader, labels_of
from dualvol.inputs.table import header_index, read_table
from dualvol.problem.fields import is_list

_BY_ASSET = ("spot", "vol_min", "vol_max", "dividend", "loadings", "weights")
MATRICES = ("correlation", "correlation_min", "correlation_max")


@dataclass(frozen=True)
class Resolved:
    market: Any
    contract: Any
    rows: list[str] | None  # how a message refers to each asset
    notes: tuple[str, ...]


def resolve(market: Any, contract: Any, folder: Path) -> Resolved:
    if not isinstance(market, Mapping) or not isinstance(contract, Mapping):
        return Resolved(market, contract, None, ())
    market = {key: as_pandas(value) for key, value in market.items() if value is not None}
    contract = {key: as_pandas(value) for key, value in contract.items() if value is not None}
    encoding = market.pop("encoding", None)
    reader = Reader(folder, None if encoding is None else str(encoding))
    names, rows = _names(market["names"]) if "names" in market else None, None

    def home(key: str) -> tuple[dict[str, Any], str]:
        return (contract, f"contract.{key}") if key == "weights" else (market, f"market.{key}")

    if "table" in market:
        sheet = reader.sheet(
            market.pop("table"), "market.table", lambda s: header_index(s) is not None
        )
        table = read_table(sheet, market.get("dynamics") != "normal")
        for key, values in {"names": table.names, **table.columns}.items():
            if values is not None and key in home(key)[0]:
                raise InputError(f"{home(key)[1]}: is also a column of {sheet.name}; give it once")
            if values is not None:
                home(key)[0][key] = values
        names, rows = table.names or names, table.rows

    def in_order(value: Any, path: str) -> Any:
        """A pandas object's rows, in the assets' order."""
        nonlocal names
        if not hasattr(value := as_pandas(value), "iloc"):
            return value
        labels = labels_of(value.index)
        names = names or (labels and _names(labels, path))
        return value.to_numpy()[
            slice(None) if labels is None else order_of(labels, names or [], path)
        ]

    for key in _BY_ASSET:
        owner, path = home(key)
        if isinstance(owner.get(key), Mapping):
            owner[key] = _curve_in_order(owner[key], path, in_order)
        elif key in owner:
            owner[key] = in_order(owner[key], path)
    if isinstance(note := contract.get("autocall"), Mapping) and "initial" in note:
        contract["autocall"] = {
            **note,
            "initial": in_order(note["initial"], "contract.autocall.initial"),
        }
    for key in MATRICES:
        if isinstance(market.get(key), str) and is_number(market[key]):
            raise InputError(f"market.{key}: write the number {market[key]!r} without quotes")
        if isinstance(market.get(key), str | os.PathLike) or hasattr(market.get(key), "columns"):
            sheet = reader.sheet(market[key], f"market.{key}", looks_like_matrix)
            market[key], names = read_matrix(sheet, names)
    if names is not None:
        market["names"] = names
    return Resolved(
        market, contract, rows or (names and [repr(name) for name in names]), tuple(reader.notes)
    )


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
    names, seen = [text_of(each) for each in given], set[str]()
    for number, name in enumerate(names, start=1):
        if not name or key_of(name) in seen:
            raise InputError(f"{path}: entry {number}, {name!r}, is empty or a duplicate")
        seen.add(key_of(name))
    return names
