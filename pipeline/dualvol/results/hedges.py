"""What static hedges add to a result, and change in it."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dualvol.problem.spec import PricingSpec
from dualvol.results.dataset import STANDARD_ERRORS, labels
from dualvol.understood.facts import hedge_row
from dualvol_engine.numerics.arrays import Floats

_PRICES = ("lower", "upper", "interval", "regression", "policy_values", "dual_values", "grid_value")


def with_cost(result: xr.Dataset, cost: float) -> xr.Dataset:
    return result.assign({name: result[name] + cost for name in _PRICES})


def with_floor(
    result: xr.Dataset, sign: int, value: float, error: float, prices: Floats
) -> xr.Dataset:
    """The mixture's bound, on `sign` times the price, stands in place of the policy's."""
    bound = "lower" if sign > 0 else "upper"
    interval = result.interval.values.copy()
    margin = STANDARD_ERRORS * error + float(result.policy_allowance) + 1e-12 * abs(value)
    interval[int(sign < 0)] = sign * (value - margin)
    changed = {bound: sign * value, f"{bound}_stderr": error, "interval": ("end", interval)}
    gap = sign * float(result.grid_value[0]) - value
    return result.assign(changed | {"hedge_gap": gap, "hedge_model_price": ("hedge", prices)})


def hedge_variables(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        f"hedge_{key}": ("hedge", np.array([row[key] for row in rows]))
        for key in ("quantity", "cost", "strike", "maturity", "bid", "ask")
    }


def with_hedges(
    result: xr.Dataset, spec: PricingSpec, unhedged: xr.Dataset, seconds: dict[str, float]
) -> xr.Dataset:
    """`spec` has the quantities."""
    rows = []
    for hedge in spec.hedges:
        bought = spec.sign * (hedge.quantity or 0.0)
        trade = "buy" if bought > 0 else "sell" if bought < 0 else "none"
        rows.append(hedge_row(spec, hedge) | {"trade": trade, "cost": hedge.cost(bought) + 0.0})
    seconds = dict(zip(result.phase.values, result.seconds.values, strict=True)) | seconds
    return (
        result.drop_dims("phase")
        .assign(hedge_variables(rows))
        .assign(unhedged_interval=unhedged.interval)
        .assign(seconds=("phase", list(seconds.values())))
        .assign_coords(phase=labels(list(seconds)), hedge=np.arange(1, len(rows) + 1))
        .assign_attrs(hedges=json.dumps(rows))
    )
