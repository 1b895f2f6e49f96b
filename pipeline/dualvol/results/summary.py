"""A result as JSON fields and as text."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def summarise(result: "xr.Dataset") -> dict[str, Any]:
    """The fields of `--json`."""
    gain = float(result.search_gain)
    return {
        "lower": {"value": float(result.lower), "stderr": float(result.lower_stderr)},
        "upper": {"value": float(result.upper), "stderr": float(result.upper_stderr)},
        "search": result.attrs["search"],
        "search_gain": None if math.isnan(gain) else gain,
        "time_step_allowance": float(result.time_step_allowance),
        "interval": result.interval.values.tolist(),
        "regression": float(result.regression),
        "delta": result.delta.values.tolist(),
        "assets": result.asset.values.tolist(),
        **{key: result.attrs[key] for key in ("side", "method", "steps", "seed", "store")},
        "paths": {
            "training": result.attrs["training_paths"],
            "policy": result.sizes["policy_path"],
            "dual": result.sizes["dual_path"],
        },
        "seconds": dict(zip(result.phase.values, result.seconds.values.tolist(), strict=True)),
    }


def describe(summary: dict[str, Any]) -> str:
    low, high = summary["interval"]
    size = max(abs(low), abs(high), 1e-300)
    digits = min(max(2 - math.floor(math.log10(max(high - low, 1e-7 * size))), 2), 10)
    width = f"  (width {200 * (high - low) / abs(low + high):.2g}%)" if low * high > 0 else ""
    sources = ["simulated policy", f"dual, {summary['search']} search"]
    if summary["search_gain"] is not None:
        sources[1] += f"; a much harder search gains {summary['search_gain']:.2g}"
    rows = [(f"{summary['side']} interval", f"[{low:.{digits}f}, {high:.{digits}f}]{width}")]
    for name, source in zip(
        ("lower", "upper"), sources[:: 1 if summary["side"] == "ask" else -1], strict=True
    ):
        bound = summary[name]
        rows.append(
            (f"{name} bound", f"{bound['value']:.{digits}f} +/- {bound['stderr']:.2g}  ({source})")
        )
    allowance = (
        f"{summary['time_step_allowance']:.{digits}f}  (estimated; {summary['steps']} steps)"
    )
    deltas = [f"{each:.4g}" for each in summary["delta"]]
    rows += [
        ("time-step allowance", allowance),
        ("delta", ", ".join(deltas if len(deltas) < 7 else [*deltas[:3], "...", deltas[-1]])),
        ("seed", str(summary["seed"])),
        ("store", summary["store"] or "not kept (see --store)"),
    ]
    return "\n".join(f"{name:<21}{text}" for name, text in rows)
