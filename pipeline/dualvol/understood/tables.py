"""Rows of assets or hedges as cells of text, for the terminal and the report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dualvol.understood.phrases import exact_percent
from dualvol.understood.schedules import TITLES

_TERMS = "trigger", "coupon", "coupon_barrier"
_HEADINGS = dict.fromkeys(["band_value_stderr", "stderr"], "+/-")
_FORMATS = {
    **dict.fromkeys(["share_of_value", "dividend", "implied_volatility"], ".2%"),
    **dict.fromkeys(["spot", "strike", "bid", "ask"], ".8g"),
    **dict.fromkeys(["delta", "vega_min", "vega_max", "maturity", "normal_volatility"], ".4g"),
    "band_value": ".3g",
    "performance": ".4%",
    **dict.fromkeys(["years", "payment"], ".8g"),
    **dict.fromkeys(["initial", "amount", "fixed_at", "strike_price", "knock_in_price"], ".12g"),
    **dict.fromkeys(["coupon_barrier_price", "trigger_price"], ".12g"),
    **dict.fromkeys(["band_value_stderr", "stderr"], ".1g"),
}


@dataclass(frozen=True)
class Cells:
    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]  # by column


def cells_of(rows: Sequence[Mapping[str, Any]], dynamics: str) -> Cells:
    """Without the columns that are empty."""
    keys = [
        key for key in rows[0] if any(isinstance(row.get(key), str | int | float) for row in rows)
    ]
    formats = _FORMATS | dict.fromkeys(
        ["vol_min", "vol_max"], ".4g" if dynamics == "normal" else ".2%"
    )

    def cell(key: str, value: Any) -> str:
        if isinstance(value, float) and key in _TERMS:
            return exact_percent(value)
        if isinstance(value, float):
            text = format(value + 0.0, formats.get(key, ".6g"))
            return f"{float(text):.12g}" if "e+" in text else text
        return "" if value is None else str(value)

    return Cells(
        [_HEADINGS.get(key, key.replace("_", " ")) for key in keys],
        [[cell(key, row[key]) for key in keys] for row in rows],
        [not any(isinstance(row[key], str) for row in rows) for key in keys],
    )


def schedule_cells(facts: Mapping[str, Any], of: str = "") -> Iterator[tuple[str, Cells]]:
    """The tables of a contract's terms, with their titles. A maturity alone needs none."""
    for key, title in TITLES.items():
        rows = facts.get(key) or []
        if len(rows) > 1 or (rows and "event" not in rows[0]):
            yield f"{title} of {of}" if of else title, cells_of(rows, "")
