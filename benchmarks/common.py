"""Problems, timing and the form of a figure."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

import dualvol
from dualvol import Problem
from dualvol.planning.plan import Plan, plan_problem
from dualvol.problem.spec import spec_of
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator


@dataclass(frozen=True)
class Figure:
    what: str
    ours: str
    baseline: str
    ratio: str

    def __str__(self) -> str:
        return f"| {self.what} | {self.ours} | {self.baseline} | {self.ratio} |"


def basket(assets: int, terms: dict[str, Any] | None = None, **solver: Any) -> Problem:
    """A 90/110 call spread, with volatility ranges spread 30% either side of [0.1, 0.2]."""
    scales = np.linspace(0.7, 1.3, assets)
    market = {"spot": 100, "vol_min": 0.1 * scales, "vol_max": 0.2 * scales, "correlation": 0.3}
    legs = [{"kind": "call", "strike": 90}, {"kind": "call", "strike": 110, "quantity": -1}]
    return Problem(market, {"maturity": 1, "legs": legs} | (terms or {}), solver)


def index(assets: int, correlation: str = "dense") -> Problem:
    """A 95/115 call spread on a made-up index, with uneven weights and bands.

    Its correlation is "dense", from three years of days with a market and ten sectors; "flat", the
    mean of that for every pair; or "factors", from a market and nineteen sectors.
    """
    rng, sectors = np.random.default_rng(assets), 19 if correlation == "factors" else 10
    low, spots = 0.19 * rng.lognormal(0, 0.3, assets), rng.uniform(20, 300, assets)
    market = {"spot": spots, "vol_min": low, "vol_max": low * rng.uniform(1.5, 2.5, assets)}
    market |= {"dividend": rng.uniform(0, 0.04, assets), "rate": 0.03}
    own_sector = np.eye(sectors)[rng.integers(sectors, size=assets)]
    loadings = np.column_stack(
        [rng.uniform(0.35, 0.75, assets), own_sector * rng.uniform(0.25, 0.5, (assets, 1))]
    )
    if correlation == "factors":
        market["loadings"] = loadings
    else:
        rest = np.sqrt(1 - np.sum(loadings**2, axis=1, keepdims=True))
        days = loadings @ rng.normal(size=(1 + sectors, 756)) + rest * rng.normal(
            size=(assets, 756)
        )
        matrix = np.corrcoef(days)
        flat = matrix[np.triu_indices(assets, 1)].mean()
        market["correlation"] = matrix if correlation == "dense" else flat
    values = 1 / (rng.permutation(assets) + 3.0)
    legs = [{"kind": "call", "strike": 95}, {"kind": "call", "strike": 115, "quantity": -1}]
    weights = 100 * values / values.sum() / spots
    return Problem(market, {"maturity": 1, "weights": weights, "legs": legs})


def width(ends: Any) -> float:
    return float(np.ptp(ends) / np.mean(ends))


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def training_blocks(plan: Plan) -> list[Floats]:
    return [
        plan.scheme.simulate(
            generator(plan.seed, Stream.TRAINING, block), plan.training.size(block)
        )
        for block in range(plan.training.blocks)
    ]


def example(name: str, **changes: dict[str, Any]) -> Problem:
    """A bundled problem, with some keys of its tables replaced."""
    tables = Problem.load(resources.files("dualvol.examples") / f"{name}.toml").to_dict()
    return Problem(**{key: table | changes.get(key, {}) for key, table in tables.items()})


def planned(problem: dualvol.Problem) -> Plan:
    return plan_problem(spec_of(problem))
