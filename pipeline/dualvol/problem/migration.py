"""Restates a problem from a store of format 1 or 2, so that it means today what it meant then.

The store's coefficients and result are of the trade as it was then read, even if wrongly.
"""

import copy
from typing import Any

import numpy as np

from dualvol.problem.calendar import as_date
from dualvol.problem.spacing import why_spacing_is_unknown


def from_format_2(tables: dict[str, Any]) -> dict[str, Any]:
    """Not for the tables of a later format, in which the same keys mean what they do today."""
    contract = copy.deepcopy(tables.get("contract", {}))
    if contract.get("observe") == "variance" and contract.get("past_fixings"):
        fixings = contract["fixings"]
        levels = contract["past_fixings"]
        today = as_date("market.date", tables["market"].get("date"))
        if why_spacing_is_unknown(fixings, len(levels), today):
            contract["past_fixings"] = _dated(levels, fixings)
    note = contract.get("autocall")
    if note and note["coupon"][0] == 0:
        note["missed_coupons"] = 0  # each was worth the next date's coupon
    return tables | {"contract": contract} if contract else tables


def _dated(levels: list[float], fixings: list[float]) -> list[dict[str, float]]:
    """They were as far apart as those to come or, if only one was, as that was from today."""
    spacing = float(np.diff(fixings).mean()) if len(fixings) > 1 else fixings[0]
    times = min(fixings[0] - spacing, 0) - spacing * np.arange(len(levels))[::-1]
    return [{"time": float(t), "level": level} for t, level in zip(times, levels, strict=True)]
