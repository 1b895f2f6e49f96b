"""The bid and the ask in one result."""

import json

import xarray as xr

from dualvol.problem.implied import ARBITRAGE
from dualvol.results.dataset import labels
from dualvol.results.summary import summarise

_SHARED = {
    "end",
    "asset",
    "hedge",
    "call_time",
    "trade",
}  # dimensions that are as long on both sides
_ATTRIBUTES = ("method", "seed", "versions", "format_version")
_CROSSED = (
    f"{ARBITRAGE}: the bid is above the ask, which it cannot be if some model in the band matches "
    "them all. Widen the band, or mend or drop a quote."
)


def both_sides(bid: xr.Dataset, ask: xr.Dataset) -> xr.Dataset:
    """The attribute `sides` has each one's JSON."""
    names = [name for name in ask.data_vars if name in bid and set(ask[name].dims) <= _SHARED]
    result = xr.concat([bid[names], ask[names]], "side", data_vars="all", combine_attrs="drop")
    notes = list(dict.fromkeys([*bid.attrs["notes"], *ask.attrs["notes"]]))
    crossed = "hedge" in ask.dims and bid.interval.values[0] > ask.interval.values[1]
    if crossed and not any(each.startswith(ARBITRAGE) for each in notes):
        notes.append(_CROSSED)
    sides = json.dumps({"bid": summarise(bid), "ask": summarise(ask)})
    attributes = {key: ask.attrs[key] for key in _ATTRIBUTES}
    result = result.assign_coords(side=labels(["bid", "ask"]))
    return result.assign_attrs(attributes, side="both", notes=notes, sides=sides)
