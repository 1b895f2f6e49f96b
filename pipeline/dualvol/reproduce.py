"""The tables of Henry-Labordère, Litterer and Ren's section 4, beside ours, as Markdown."""

from collections.abc import Callable, Iterator
from typing import Any

import distributed
import xarray as xr

from dualvol.api import price
from dualvol.inputs.problem import Problem

Pricer = Callable[..., xr.Dataset]

UVM_STEPS = (2, 4, 8, 12)
_CVA_STEPS = (2, 4, 8, 12, 24, 50, 100, 200)

# name: (correlation of two assets, legs, the paper's lower bound, PDE, dual and BSDE values)
UVM_EXAMPLES: dict[str, tuple[float | None, list[Any], tuple[float, ...]]] = {
    "call spread": (None, [("call", 90, 1), ("call", 110, -1)], (11.07, 11.20, 11.70, 10.30)),
    "digital": (None, [("digital_call", 100, 100)], (62.75, 63.33, 66.54, 52.03)),
    "outperformer": (0.0, [("call", 1, 1)], (11.15, 11.25, 11.84, 11.48)),
    "outperformer, rho -0.5": (-0.5, [("call", 1, 1)], (13.66, 13.75, 14.05, 14.14)),
    "outperformer spread": (
        -0.5,
        [("call", 0.9, 1), ("call", 1.1, -1)],
        (11.11, 11.41, 12.35, 9.94),
    ),
}
# intensity: (table 1's dual at each of _CVA_STEPS, table 2's PDE value and its dual), times 100
CVA_TABLES = {
    0.01: ((0.23, 0.25, 0.26, 0.26, 0.26, 0.26, 0.26, 0.26), 0.26, 0.40),
    0.05: ((1.14, 1.22, 1.26, 1.27, 1.28, 1.29, 1.29, 1.29), 1.30, 1.95),
    0.1: ((2.24, 2.39, 2.46, 2.48, 2.51, 2.52, 2.52, 2.52), 2.53, 3.80),
    0.7: ((12.63, 13.25, 13.53, 13.61, 13.71, 13.75, 13.77, 13.77), 13.60, 20.08),
}


def uvm_problem(name: str) -> Problem:
    correlation, legs, _ = UVM_EXAMPLES[name]
    market: dict[str, Any] = {"spot": 100, "vol_min": 0.1, "vol_max": 0.2}
    tables = [dict(zip(("kind", "strike", "quantity"), leg, strict=True)) for leg in legs]
    contract: dict[str, Any] = {"maturity": 1, "legs": tables}
    if correlation is not None:
        market |= {"assets": 2, "correlation": correlation}
        contract["underlying"] = "outperformer"
    return Problem(market, contract)


def cva_problem(intensity: float) -> Problem:
    """Short a forward on a Brownian motion: its risky value is minus the paper's HJB value."""
    return Problem(
        {"dynamics": "normal", "spot": 0, "vol_min": 1, "vol_max": 1},
        {"maturity": 1, "legs": [{"kind": "forward", "strike": 0, "quantity": -1}]},
        credit={"intensity": intensity},
    )


def reproduce(client: distributed.Client, **solver: Any) -> Iterator[str]:
    """The lines of all the tables, each as soon as it is known."""

    def run(problem: Problem, **settings: Any) -> xr.Dataset:
        return price(problem.with_solver(**solver | settings), client)

    yield from _uvm_table(run)
    yield from _cva_tables(run)


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _table(title: str, *columns: str) -> list[str]:
    return [f"### {title}", "", _row(*columns), _row(*["---"] * len(columns))]


def _bound(result: xr.Dataset, name: str, scale: float = 1, digits: int = 2) -> str:
    value = scale * float(result[name])
    error = abs(scale) * float(result[f"{name}_stderr"])
    return f"{value:.{digits}f} ({error:.{digits}f})"


def _uvm_table(run: Pricer) -> Iterator[str]:
    title = "Uncertain volatility (standard errors in brackets)"
    yield from _table(title, "example", "source", "lower", "upper", "BSDE", "PDE", "interval")
    for name, (_, _, (lower, pde, dual, bsde)) in UVM_EXAMPLES.items():
        problem = uvm_problem(name)
        yield _row(name, "published", *(f"{x:.2f}" for x in (lower, dual, bsde, pde)), "")
        runs = [run(problem, method="paper", steps=steps) for steps in UVM_STEPS]
        highest = max(runs, key=lambda each: float(each.lower))
        lowest = min(runs, key=lambda each: float(each.upper))
        low = f"{_bound(highest, 'lower')} at 1/{highest.steps}"
        high = f"{_bound(lowest, 'upper')} at 1/{lowest.steps}"
        yield _row("", "our paper method", low, high, f"{highest.regression:.2f}", "", "")
        solved = run(problem, method="pde")
        tight = run(problem)
        bounds = (_bound(tight, name, digits=4) for name in ("lower", "upper"))
        interval = "[{:.4f}, {:.4f}]".format(*tight.interval.values)
        yield _row(
            "", "our tight method and PDE", *bounds, "", f"{solved.regression:.4f}", interval
        )
    yield ""


def _cva_tables(run: Pricer) -> Iterator[str]:
    def dual(intensity: float, hedge: str, steps: int) -> str:
        result = run(cva_problem(intensity), method="paper", hedge=hedge, steps=steps)
        return _bound(result, "lower", -100, 3)

    title = "CVA table 1: the dual with phi = exp(-c(T - t)), times 100, by time step"
    yield from _table(title, "c", "source", *(f"1/{steps}" for steps in _CVA_STEPS))
    for intensity, (published, _, _) in CVA_TABLES.items():
        yield _row(intensity, "published", *(f"{each:.2f}" for each in published))
        yield _row("", "ours", *(dual(intensity, "discount", steps) for steps in _CVA_STEPS))
    yield ""

    title = "CVA table 2: the dual with phi = 0, times 100, and the price"
    duals = "published dual", "our dual", "our dual, regressed phi, step 1/200"
    yield from _table(title, "c", *duals, "published PDE", "our PDE", "our tight interval")
    for intensity, (_, pde, unhedged) in CVA_TABLES.items():
        problem = cva_problem(intensity)
        ours = dual(intensity, "zero", 2), dual(intensity, "regressed", 200)
        solved = f"{-100 * float(run(problem, method='pde').regression):.4f}"
        interval = "[{:.4f}, {:.4f}]".format(*-100 * run(problem).interval.values[::-1])
        yield _row(intensity, f"{unhedged:.2f}", *ours, f"{pde:.2f}", solved, interval)
