"""A result as JSON fields."""

import json
import math
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_CREDIT = ("cva", "cva_interval", "riskless_interval")
_BANDS = ("vega_min", "vega_max", "band_value", "band_value_stderr")
_RESERVES = ("mid_value", "mid_interval", "reserve", "reserve_interval", "unnetted_reserve")
_BOOK = ("unnetted_interval", "hedge_value", *_RESERVES)
_OPTIONAL = ("level", "error_estimate", "unhedged_interval", *_CREDIT, *_BANDS, *_BOOK)
_AS_JSON = ("hedges", "history", "paths", "parts", "adding")
_BY_TRADE = ("quantity", "value", "stderr", "standalone_interval", "mid_value")
_AUTOCALL = ("ending_probability", "knock_in_probability")


def summarise(result: "xr.Dataset") -> dict[str, Any]:
    """The fields of `--json`."""
    if result.attrs["side"] == "both":
        return _both(result)
    gain = float(result.search_gain)
    error = float(result.get("search_gain_stderr", math.nan))
    summary = {
        "status": "finished",
        "lower": {"value": float(result.lower), "stderr": float(result.lower_stderr)},
        "upper": {"value": float(result.upper), "stderr": float(result.upper_stderr)},
        "search": result.attrs["search"],
        "search_gain": None if math.isnan(gain) else gain,
        "search_gain_stderr": None if math.isnan(error) else error,
        "search_allowance": float(result.get("search_allowance", 0.0)),
        "fence_cost": float(result.get("fence_cost", 0.0)),
        "crossing_allowance": float(result.get("crossing_allowance", 0.0)),
        "time_step_allowance": float(result.time_step_allowance),
        "time_step_correction": float(result.get("time_step_correction", 0.0)),
        "policy_allowance": float(result.get("policy_allowance", 0.0)),
        "substeps": result.attrs.get("substeps", 1),
        "interval": result.interval.values.tolist(),
        "regression": float(result.regression),
        "delta": result.delta.values.tolist(),
        "assets": result.asset.values.tolist(),
        **{
            key: result.attrs[key]
            for key in ("side", "dual_gives", "method", "steps", "seed", "store")
        },
        "paths": {
            "training": result.attrs.get("training_paths", 0),
            "policy": result.sizes.get("policy_path", 0),
            "dual": result.sizes.get("dual_path", 0),
        },
        "seconds": dict(zip(result.phase.values, result.seconds.values.tolist(), strict=True)),
        "notes": list(result.attrs["notes"]),
    }
    summary |= {name: result[name].values.tolist() for name in _OPTIONAL if name in result}
    summary |= {key: json.loads(result.attrs[key]) for key in _AS_JSON if key in result.attrs}
    if "hedge_model_price" in result:
        for hedge, price in zip(summary["hedges"], result.hedge_model_price.values, strict=True):
            hedge["model_price"] = float(price)
    if "trade" in result.coords:
        columns = {key: result[f"trade_{key}"].values.tolist() for key in _BY_TRADE}
        summary["trades"] = [
            {"name": name} | {key: each[at] for key, each in columns.items()}
            for at, name in enumerate(result.trade.values.tolist())
        ]
    if "tolerance" in result.attrs:
        summary["tolerance"] = result.attrs["tolerance"]
    if "exposure_time" in result.coords:
        names = [str(name) for name in result.variables if "exposure_time" in result[name].dims]
        summary["exposure"] = {
            re.sub("_exposure|exposure_", "", name): result[name].values.tolist() for name in names
        }
    if "call_time" in result.coords:
        names = [name + part for name in _AUTOCALL for part in ("", "_stderr")]
        chances = {name: result[name].values.tolist() for name in names}
        summary["autocall"] = {"time": result.call_time.values.tolist(), **chances}
    return summary


def _both(result: "xr.Dataset") -> dict[str, Any]:
    sides = json.loads(result.attrs["sides"])
    store = result.attrs["store"]
    for side, summary in sides.items():
        summary["store"] = store and f"{store}/{side}"
    shared = {key: sides["ask"][key] for key in ("assets", "level") if key in sides["ask"]}
    if "trades" in sides["ask"]:
        bid, ask = (sides[side]["unnetted_interval"] for side in ("bid", "ask"))
        shared["unnetted_interval"] = [bid[0], ask[1]]
    return {
        "status": "finished",
        "interval": [sides["bid"]["interval"][0], sides["ask"]["interval"][1]],
        **{key: result.attrs[key] for key in ("side", "method", "seed", "store")},
        "notes": list(result.attrs["notes"]),
        **shared,
        **sides,
    }
