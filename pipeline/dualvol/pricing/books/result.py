"""A book's result, as a dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dualvol.books.plan import BookPlan, Part
from dualvol.pricing.books.figures import ALLOWANCES, Figures, total
from dualvol.pricing.books.netting import Apart, Netted
from dualvol.problem.spec import PricingSpec
from dualvol.results.dataset import labels
from dualvol.results.hedges import hedge_variables
from dualvol.results.width import advice
from dualvol.store.header import FORMAT_VERSION
from dualvol.store.layout import versions


def book_dataset(
    spec: PricingSpec, plan: BookPlan, apart: Apart, netted: Netted, seconds: dict[str, float]
) -> xr.Dataset:
    trades = spec.contract.trades or ()
    figures = netted.figures
    results = [apart.runs.of(each.run).result for each in plan.parts]
    standalone = list(map(apart.standalone, trades))
    mids = list(map(apart.mid, trades))
    values, errors = zip(*(netted.shares[each.name] for each in trades), strict=True)
    by_asset = {"delta": np.zeros(spec.market.assets)} | figures.by_asset
    variables = {
        **_bounds(figures),
        **{name: ("asset", each + 0.0) for name, each in by_asset.items()},
        **_reserves(spec.sign, figures, total(standalone), total(mids)),
        "trade_quantity": ("trade", [each.quantity for each in trades]),
        "trade_value": ("trade", list(values)),
        "trade_stderr": ("trade", list(errors)),
        "trade_mid_value": ("trade", list(map(_middle, mids))),
        "trade_standalone_interval": (("trade", "end"), [each.interval for each in standalone]),
        "seconds": ("phase", list(seconds.values())),
    }
    coordinates = {
        "end": labels(["low", "high"]),
        "phase": labels(list(seconds)),
        "asset": labels(spec.assets),
        "trade": labels([each.name for each in trades]),
    }
    notes = [
        f"{part.run.name!r}: {note}"
        for part, result in zip(plan.parts, results, strict=True)
        for note in result.attrs["notes"]
    ]
    attributes = {
        "side": spec.side,
        "dual_gives": "upper" if spec.sign > 0 else "lower",
        "method": spec.solver.method,
        "seed": spec.solver.seed,
        "versions": json.dumps(versions()),
        "format_version": FORMAT_VERSION,
        "search": "local" if any(r.attrs["search"] == "local" for r in results) else "global",
        "steps": max((each.attrs["steps"] for each in results), default=0),
        "grids_converge": all(each.attrs["grids_converge"] for each in results),
        "paths": json.dumps(_paths(results)),
        "parts": json.dumps([_part_row(spec, apart, each) for each in plan.parts]),
        "notes": [*spec.notes, *plan.notes, *notes],
    }
    if spec.history is not None:
        attributes["history"] = json.dumps(spec.history)
    result = xr.Dataset(variables, coordinates, attributes)
    return _with_hedges(result, spec, plan, apart, figures) if spec.hedges else result


def _bounds(figures: Figures) -> dict[str, Any]:
    allowances = figures.lower.allowances + figures.upper.allowances
    return {
        "lower": figures.lower.value + 0.0,
        "lower_stderr": figures.lower.stderr,
        "upper": figures.upper.value + 0.0,
        "upper_stderr": figures.upper.stderr,
        "interval": ("end", figures.interval),
        "regression": figures.regression + 0.0,
        "search_gain": np.nan,  # each part has its own
        **dict(zip(ALLOWANCES, allowances.tolist(), strict=True)),
    }


def _middle(figures: Figures) -> float:
    return (figures.lower.value + figures.upper.value) / 2


def _reserves(sign: int, netted: Figures, unnetted: Figures, mid: Figures) -> dict[str, Any]:
    """How far the price is from that at mid volatility. The one figure is the prudent end."""

    def reserve(price: Figures) -> list[float]:
        ends = sign * (np.array(price.interval) - mid.interval[::-1])
        return [each + 0.0 for each in np.sort(ends).tolist()]

    return {
        "unnetted_interval": ("end", unnetted.interval),
        "mid_value": _middle(mid),
        "mid_interval": ("end", mid.interval),
        "reserve": reserve(netted)[1],
        "reserve_interval": ("end", reserve(netted)),
        "unnetted_reserve": reserve(unnetted)[1],
    }


def _paths(results: list[xr.Dataset]) -> dict[str, int]:
    return {
        "training": sum(each.attrs["training_paths"] for each in results),
        "policy": sum(each.sizes["policy_path"] for each in results),
        "dual": sum(each.sizes["dual_path"] for each in results),
    }


def _part_row(spec: PricingSpec, apart: Apart, part: Part) -> dict[str, Any]:
    priced = apart.runs.of(part.run)
    return {
        "store": priced.store,
        "trades": [each.name for each in part.trades],
        "quantity": part.run.quantity,
        "interval": apart.runs.figures(part.run).interval,
        "advice": advice(priced.result),
    }


def _with_hedges(
    result: xr.Dataset, spec: PricingSpec, plan: BookPlan, apart: Apart, figures: Figures
) -> xr.Dataset:
    rows: list[Any] = [None] * len(spec.hedges)
    for group in plan.groups:
        for part in (each for each in group.parts if each.hedges):
            own = apart.runs.of(part.run).result
            for at, row in zip(part.hedges, json.loads(own.attrs["hedges"]), strict=True):
                rows[at] = row | {"weights": spec.hedges[at].weights} if "weights" in row else row
    policy = figures.policy(spec.sign).value
    return (
        result.assign(hedge_variables(rows))
        .assign(hedge_value=policy - float(result.trade_value.sum()))
        .assign_coords(hedge=np.arange(1, len(rows) + 1))
        .assign_attrs(hedges=json.dumps(rows))
    )
