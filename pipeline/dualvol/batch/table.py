"""A batch's results as JSON, text, CSV and a dataset."""

import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dualvol.batch.entries import Entry
from dualvol.problem.labels import printable
from dualvol.results.dataset import labels
from dualvol.results.summary import summarise
from dualvol.results.text import interval_text

_TEXTS = ("status", "side", "method", "search", "store", "notes", "error")
_BOUNDS = ("lower", "lower_stderr", "upper", "upper_stderr")
_PLAIN = ("search_allowance", "time_step_allowance", "regression", "cva", "steps", "level")
_NUMBERS = ("low", "high", *_BOUNDS, *_PLAIN, "seconds")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would take for a formula, a number, a date or a truth.
_NOT_TEXT = re.compile(
    rf"[\s'=+\-@#＝＋－＠].*|true|false|(?=.*\d)([\d\s.,:/%$€£()e+-]|{_MONTH}|am|pm)+",
    re.IGNORECASE | re.DOTALL,
)


def batch_json(entries: list[Entry]) -> dict[str, Any]:
    def fields(entry: Entry) -> dict[str, Any]:
        if entry.result is None:
            return {"status": entry.status, "error": entry.message}
        return summarise(entry.result)

    return {"problems": [{"name": each.name, **fields(each)} for each in entries]}


def batch_text(entries: list[Entry]) -> str:
    rows = [("problem", "side", "interval", "width", "seconds")]
    remarks = []
    for entry, row in zip(entries, map(_row, entries), strict=True):
        name = printable(entry.name)
        if entry.result is None:
            rows.append((name, "", entry.status, "", ""))
        else:
            ends = interval_text(row["low"], row["high"])
            rows.append((name, row["side"], *ends, f"{row['seconds']:.0f}"))
        if remark := row["error"] or row.get("notes"):
            remarks.append(printable(f"{entry.name}: {remark}"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, *[""] * bool(remarks), *remarks])


def batch_csv(entries: list[Entry]) -> str:
    """Text that a spreadsheet would read as something else starts with an apostrophe."""
    out = io.StringIO()
    columns = "name", *_TEXTS[:2], *_NUMBERS, "seed", *_TEXTS[2:]
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(columns)
    for row in map(_row, entries):
        cells = (row.get(column, "") for column in columns)
        writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return out.getvalue()


def batch_dataset(entries: list[Entry]) -> xr.Dataset:
    """What a problem lacks is NaN, or empty text."""
    rows = [_row(each) for each in entries]
    numbers = {key: np.array([row.get(key, np.nan) for row in rows], float) for key in _NUMBERS}
    interval = np.column_stack([numbers.pop("low"), numbers.pop("high")])
    deltas = pd.DataFrame([row.get("delta", {}) for row in rows], range(len(rows)), dtype=float)
    variables = {
        "interval": (("problem", "end"), interval),
        "delta": (("problem", "asset"), deltas.to_numpy()),
        **{key: ("problem", values) for key, values in numbers.items()},
        **{key: ("problem", labels([row.get(key, "") for row in rows])) for key in _TEXTS},
        "seed": ("problem", [row.get("seed", -1) for row in rows]),
    }
    names = {
        "problem": [row["name"] for row in rows],
        "end": ["low", "high"],
        "asset": list(deltas),
    }
    return xr.Dataset(variables, {key: labels(each) for key, each in names.items()})


def _row(entry: Entry) -> dict[str, Any]:
    row: dict[str, Any] = {"name": entry.name, "status": entry.status, "error": entry.message}
    if entry.result is None:
        return row
    summary = summarise(entry.result)
    result = entry.result
    return (
        summary
        | row
        | {
            **dict(zip(("low", "high"), summary["interval"], strict=True)),
            **{key: float(result[key]) for key in _BOUNDS},
            "delta": dict(zip(summary["assets"], summary["delta"], strict=True)),
            "seconds": sum(summary["seconds"].values()),
            "notes": " ".join(summary["notes"]),
        }
    )


def _as_text(text: str) -> str:
    return "'" * bool(_NOT_TEXT.fullmatch(text)) + printable(text)
