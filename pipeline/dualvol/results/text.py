"""A result's JSON fields as text."""

import math
from collections.abc import Callable
from typing import Any

from dualvol.problem.labels import printable, significant

_MOST_TRADES = 12
_BOUNDS = {"lower": "at least", "upper": "at most"}  # "lower bound" is too easily read as the bid


def _digits(low: float, high: float) -> int:
    size = max(abs(low), abs(high), 1e-300)
    return min(max(2 - math.floor(math.log10(max(high - low, 1e-7 * size))), 2), 10)


def interval_text(low: float, high: float) -> tuple[str, str]:
    """Its ends and, unless it holds zero, its width."""
    digits = _digits(low, high)
    width = f"{significant(200 * (high - low) / abs(low + high))}%" if low * high > 0 else ""
    return f"[{low:.{digits}f}, {high:.{digits}f}]", width


def formatter(low: float, high: float) -> Callable[[float], str]:
    """To as many digits as an interval deserves."""
    return lambda value: f"{value:.{_digits(low, high)}f}"


def headline_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    number = formatter(*summary["interval"])
    ends, width = interval_text(*summary["interval"])
    rows = [(f"{summary['side']} interval", f"{ends}  (width {width})" if width else ends)]
    if "error_estimate" in summary:
        rows.append(("PDE value", number(summary["regression"])))
    else:
        for name in ("lower", "upper"):
            value = summary[name]["value"]
            error = summary[name]["stderr"]
            rows.append(
                (
                    f"{summary['side']} {_BOUNDS[name]}",
                    f"{number(value)} +/- {error:.2g}  ({_source(summary, name)})",
                )
            )
        if summary["method"] == "paper":
            rows.append(("regression (BSDE)", number(summary["regression"])))
        else:
            rows += _time_step_rows(summary, number)
    if "unhedged_interval" in summary:
        rows.append(("without hedges", interval_text(*summary["unhedged_interval"])[0]))
    if "trades" in summary:
        rows += _book_rows(summary, number)
    if "cva" in summary:
        ends = ", ".join(map(number, summary["cva_interval"]))
        rows.append(("CVA", f"{number(summary['cva'])}  in [{ends}]"))
    return rows + (_autocall_rows(summary["autocall"]) if "autocall" in summary else [])


def _book_rows(summary: dict[str, Any], number: Callable[[float], str]) -> list[tuple[str, str]]:
    reserve, unnetted = (number(summary[key]) for key in ("reserve", "unnetted_reserve"))
    rows = [
        ("trades apart", interval_text(*summary["unnetted_interval"])[0]),
        ("at mid volatility", number(summary["mid_value"])),
        ("reserve", f"{reserve}  ({unnetted} without netting)"),
    ]
    if added := summary.get("adding"):
        rows.append(
            ("adding a trade", f"{interval_text(*added['interval'])[0]}  ({added['name']})")
        )
    return rows


def _trade_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The largest shares of the reserve first."""
    trades = sorted(summary.get("trades", ()), key=lambda t: -abs(t["value"] - t["mid_value"]))
    digits = _digits(*summary["interval"])
    rows = [
        (
            "trade",
            f"{each['name']}: {each['value']:.{digits}f} +/- {each['stderr']:.1g}, and alone "
            f"[{', '.join(f'{end:.{digits}f}' for end in each['standalone_interval'])}]",
        )
        for each in trades[:_MOST_TRADES]
    ]
    rest = len(trades) - len(rows)
    return rows + [("", f"and {rest:,} more, which --json has")] * bool(rest)


def _time_step_rows(
    summary: dict[str, Any], number: Callable[[float], str]
) -> list[tuple[str, str]]:
    allowance = number(summary["time_step_allowance"])
    rows = [("time-step allowance", f"{allowance}  (estimated; {summary['steps']} steps)")]
    if other := summary.get("policy_allowance"):
        rows.append(("on the other side", f"{number(other)}  (estimated)"))
    if correction := summary.get("time_step_correction"):
        source = "estimated; in the dual's figure"
        rows.insert(0, ("time-step correction", f"{number(correction)}  ({source})"))
    return rows


def _autocall_rows(chances: dict[str, Any]) -> list[tuple[str, str]]:
    pairs = list(zip(chances["ending_probability"], chances["time"], strict=True))
    endings = [f"{chance:.1%} at {time:.3g}" for chance, time in pairs]
    shown = ", ".join(endings if len(endings) < 9 else [*endings[:6], "...", endings[-1]])
    life = sum(chance * time for chance, time in pairs)
    error = chances["knock_in_probability_stderr"]
    return [
        ("chance of ending", f"{shown} years  (mean life {life:.3g})"),
        (
            "chance of knock-in",
            f"{chances['knock_in_probability']:.1%} +/- {error:.1%}  (under the worst-case policy)",
        ),
    ]


def _side_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    deltas = [
        f"{name} {each:.4g}" for name, each in zip(summary["assets"], summary["delta"], strict=True)
    ]
    rows = [
        *headline_rows(summary),
        ("delta", ", ".join(deltas if len(deltas) < 5 else [*deltas[:2], "...", deltas[-1]])),
        *_band_rows(summary),
        *_trade_rows(summary),
    ]
    traded = [each for each in summary.get("hedges", ()) if each["quantity"]]
    for hedge in traded:
        price = hedge["ask" if hedge["trade"] == "buy" else "bid"]
        size = abs(hedge["quantity"])
        rows.append(("hedge", f"{hedge['trade']} {size:.6g} of {hedge_name(hedge)} at {price:.6g}"))
    return rows + [("hedge", "none is worth trading")] * ("hedges" in summary and not traded)


def hedge_name(hedge: dict[str, Any]) -> str:
    asset = "" if hedge["asset"] is None else f" on {hedge['asset']}"
    return f"the {hedge['maturity']:.3g}-year {hedge['strike']:.12g} {hedge['kind']}{asset}"


def _band_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    if "band_value" not in summary:
        return []
    pairs = sorted(zip(summary["band_value"], summary["assets"], strict=True), reverse=True)
    largest = ", ".join(f"{name} {significant(value)}" for value, name in pairs[:3])
    shares = f": {largest}{', ...' * (len(pairs) > 3)}" if len(pairs) > 1 else ""
    return [("value of the bands", f"{significant(sum(summary['band_value']))}{shares}")]


def _sides(summary: dict[str, Any]) -> list[dict[str, Any]]:
    return [summary["bid"], summary["ask"]] if summary["side"] == "both" else [summary]


def one_line(summary: dict[str, Any]) -> str:
    parts = []
    for side in _sides(summary):
        ends, width = interval_text(*side["interval"])
        parts.append(f"{side['side']} in {ends}" + (f", {width} wide" if width else ""))
    return "; ".join(parts)


def describe(summary: dict[str, Any]) -> str:
    return "\n\n".join(map(aligned, row_blocks(summary)))


def row_blocks(summary: dict[str, Any]) -> list[list[tuple[str, str]]]:
    blocks = [_side_rows(each) for each in _sides(summary)]
    rows = [
        *([("underlying today", f"{summary['level']:.8g}")] if "level" in summary else []),
        ("seed", str(summary["seed"])),
        ("store", summary["store"] or "not kept (see --store)"),
        *(("note", note) for note in summary["notes"]),
    ]
    return [*blocks, rows] if len(blocks) > 1 else [blocks[0] + rows]


def aligned(rows: list[tuple[str, str]]) -> str:
    return "\n".join(printable(f"{name:<21}{text}") for name, text in rows)


def _source(summary: dict[str, Any], bound: str) -> str:
    if bound != summary["dual_gives"]:
        mixed = any("model_price" in each for each in summary.get("hedges", ()))
        substeps = summary.get("substeps", 1)
        finer = f", {substeps} decisions a step" * (substeps > 1)
        return "mixture of policies" if mixed else f"simulated policy{finer}"
    gain = summary["search_gain"]
    error = summary["search_gain_stderr"]
    audit = "" if gain is None else f"; the audit gains {gain:.2g}"
    return f"dual, {summary['search']} search{audit}" + (
        "" if error is None else f" +/- {error:.1g}"
    )
