"""Problems, timing and the form of a figure."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import dualvol
from dualvol import Problem
from dualvol.plan import Plan, plan_problem
from dualvol.problem.spec import spec_of
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.scheme import Scheme


@dataclass(frozen=True)
class Figure:
    what: str
    ours: str
    baseline: str
    ratio: str
    target: str
    met: bool

    def __str__(self) -> str:
        cells = self.what, self.ours, self.baseline, self.ratio, self.target
        return "| " + " | ".join([*cells, "yes" if self.met else "**no**"]) + " |"


def basket(assets: int, **solver: Any) -> Problem:
    """A 90/110 call spread, with volatility ranges spread 30% either side of [0.1, 0.2]."""
    scales = np.linspace(0.7, 1.3, assets)
    market = {"spot": 100, "vol_min": 0.1 * scales, "vol_max": 0.2 * scales, "correlation": 0.3}
    legs = [{"kind": "call", "strike": 90}, {"kind": "call", "strike": 110, "quantity": -1}]
    return Problem(market, {"maturity": 1, "legs": legs}, solver)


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


def regress(scheme: Scheme, blocks: list[Floats], dates: Any = None) -> Floats:
    """The backward regression with no scheduler and no store."""
    rows, later = [], None
    for own in reversed(range(scheme.steps)):
        date = own if dates is None else dates[own]
        first, *rest = (scheme.normal_equations(own, states[date], later) for states in blocks)
        later = scheme.fit(own, sum(rest, first), later).coefficients
        rows.append(later)
    return np.array(rows[::-1])


def planned(problem: dualvol.Problem) -> Plan:
    return plan_problem(spec_of(problem))
