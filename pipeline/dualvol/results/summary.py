"""A result as JSON fields and as text."""

import math
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_OPTIONAL = ("error_estimate", "cva", "cva_interval", "riskless_interval")
_AUTOCALL = ("ending_probability", "knock_in_probability")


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
    if "call_time" in result.coords:
        names = [name + part for name in _AUTOCALL for part in ("", "_stderr")]
        chances = {name: result[name].values.tolist() for name in names}
        summary["autocall"] = {"time": result.call_time.values.tolist(), **chances}
    return summary


def _digits(low: float, high: float) -> int:
    size = max(abs(low), abs(high), 1e-300)
    return min(max(2 - math.floor(math.log10(max(high - low, 1e-7 * size))), 2), 10)


def interval_text(low: float, high: float) -> tuple[str, str]:
    """Its ends and, unless it holds zero, its width."""
    digits = _digits(low, high)
    width = f"{200 * (high - low) / abs(low + high):.2g}%" if low * high > 0 else ""
    return f"[{low:.{digits}f}, {high:.{digits}f}]", width


def headline_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def number(value: float) -> str:
        return f"{value:.{_digits(*summary['interval'])}f}"

    ends, width = interval_text(*summary["interval"])
    rows = [(f"{summary['side']} interval", f"{ends}  (width {width})" if width else ends)]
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
    return rows + (_autocall_rows(summary["autocall"]) if "autocall" in summary else [])


def _autocall_rows(chances: dict[str, Any]) -> list[tuple[str, str]]:
    pairs = list(zip(chances["ending_probability"], chances["time"], strict=True))
    endings = [f"{chance:.1%} at {time:.3g}" for chance, time in pairs]
    shown = ", ".join(endings if len(endings) < 9 else [*endings[:6], "...", endings[-1]])
    life, error = (
        sum(chance * time for chance, time in pairs),
        chances["knock_in_probability_stderr"],
    )
    return [
        ("chance of ending", f"{shown} years  (mean life {life:.3g})"),
        (
            "chance of knock-in",
            f"{chances['knock_in_probability']:.1%} +/- {error:.1%}  (under the worst-case policy)",
        ),
    ]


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
    return "\n".join(printable(f"{name:<21}{text}") for name, text in rows)


def printable(line: str) -> str:
    """Control characters, which a name could use to drive the terminal, are shown as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def _source(summary: dict[str, Any], bound: str) -> str:
    if bound != summary["dual_gives"]:
        return "simulated policy"
    gain, error = summary["search_gain"], summary["search_gain_stderr"]
    audit = "" if gain is None else f"; the audit gains {gain:.2g}"
    return f"dual, {summary['search']} search{audit}" + (
        "" if error is None else f" +/- {error:.1g}"
    )
