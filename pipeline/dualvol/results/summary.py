"""A result as JSON fields and as text."""

import math
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_OPTIONAL = ("error_estimate", "cva", "cva_interval", "riskless_interval")


def summarise(result: "xr.Dataset") -> dict[str, Any]:
    """The fields of `--json`."""
    gain, error = float(result.search_gain), float(result.get("search_gain_stderr", math.nan))
    summary = {
        "status": "finished",
        "lower": {"value": float(result.lower), "stderr": float(result.lower_stderr)},
        "upper": {"value": float(result.upper), "stderr": float(result.upper_stderr)},
        "search": result.attrs["search"],
        "search_gain": None if math.isnan(gain) else gain,
        "search_gain_stderr": None if math.isnan(error) else error,
        "search_allowance": float(result.get("search_allowance", 0.0)),
        "time_step_allowance": float(result.time_step_allowance),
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
    if "tolerance" in result.attrs:
        summary["tolerance"] = result.attrs["tolerance"]
    if "exposure_time" in result.coords:
        names = [str(name) for name in result.variables if "exposure_time" in result[name].dims]
        summary["exposure"] = {
            re.sub("_exposure|exposure_", "", name): result[name].values.tolist() for name in names
        }
    return summary


def headline_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    low, high = summary["interval"]
    size = max(abs(low), abs(high), 1e-300)
    digits = min(max(2 - math.floor(math.log10(max(high - low, 1e-7 * size))), 2), 10)

    def number(value: float) -> str:
        return f"{value:.{digits}f}"

    width = f"  (width {200 * (high - low) / abs(low + high):.2g}%)" if low * high > 0 else ""
    rows = [(f"{summary['side']} interval", f"[{number(low)}, {number(high)}]{width}")]
    if "error_estimate" in summary:
        rows.append(("PDE value", number(summary["regression"])))
    else:
        for name in ("lower", "upper"):
            value, error = summary[name]["value"], summary[name]["stderr"]
            rows.append(
                (f"{name} bound", f"{number(value)} +/- {error:.2g}  ({_source(summary, name)})")
            )
        if summary["method"] == "paper":
            rows.append(("regression (BSDE)", number(summary["regression"])))
        else:
            allowance = number(summary["time_step_allowance"])
            rows.append(
                ("time-step allowance", f"{allowance}  (estimated; {summary['steps']} steps)")
            )
    if "cva" in summary:
        ends = ", ".join(map(number, summary["cva_interval"]))
        rows.append(("CVA", f"{number(summary['cva'])}  in [{ends}]"))
    return rows


def describe(summary: dict[str, Any]) -> str:
    deltas = [
        f"{name} {each:.4g}" for name, each in zip(summary["assets"], summary["delta"], strict=True)
    ]
    rows = [
        *headline_rows(summary),
        ("delta", ", ".join(deltas if len(deltas) < 5 else [*deltas[:2], "...", deltas[-1]])),
        ("seed", str(summary["seed"])),
        ("store", summary["store"] or "not kept (see --store)"),
        *(("note", note) for note in summary["notes"]),
    ]
    return aligned(rows)


def aligned(rows: list[tuple[str, str]]) -> str:
    """Control characters, which a name could use to drive the terminal, are shown as escapes."""
    lines = (f"{name:<21}{text}" for name, text in rows)
    return "\n".join(
        "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines
    )


def _source(summary: dict[str, Any], bound: str) -> str:
    if bound != summary["dual_gives"]:
        return "simulated policy"
    gain, error = summary["search_gain"], summary["search_gain_stderr"]
    audit = "" if gain is None else f"; the audit gains {gain:.2g}"
    return f"dual, {summary['search']} search{audit}" + (
        "" if error is None else f" +/- {error:.1g}"
    )
