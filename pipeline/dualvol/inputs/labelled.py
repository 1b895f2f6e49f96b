"""pandas and xarray objects, put in the order of the assets by their labels."""

from collections.abc import Callable, Mapping
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.grid.sheets import labels_of
from dualvol.problem.fields import is_list
from dualvol.problem.labels import key_of, text_of


def curve_in_order(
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
    positions = {key_of(label): at for at, label in enumerate(read_names(labels, path))}
    for label in sorted(positions.keys() ^ set(map(key_of, names)))[:1]:
        shown = next(text_of(each) for each in (*labels, *names) if key_of(each) == label)
        cause = "is not among the assets" if label in positions else "is missing"
        raise InputError(f"{path}: {shown!r} {cause}")
    return [positions[key_of(name)] for name in names]


def read_names(given: Any, path: str = "market.names") -> list[str]:
    if not is_list(given):
        raise InputError(f"{path}: expected a list of names")
    names = [text_of(each) for each in given]
    seen = set[str]()
    for number, name in enumerate(names, start=1):
        if not name or key_of(name) in seen:
            raise InputError(f"{path}: entry {number}, {name!r}, is empty or a duplicate")
        seen.add(key_of(name))
    return names


def trade_in_order(trade: Any, label: str) -> Any:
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
            own = read_names(
                trade.setdefault("assets", read_names(labels, path)), f"{label}.assets"
            )
            owner[key] = owner[key][order_of(labels, own, path)]
    return trade
