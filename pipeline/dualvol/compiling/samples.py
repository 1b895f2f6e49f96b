"""Small problems that between them call every kernel, with every type of argument that it gets.

A kernel is compiled for the types and layouts of its arguments, which only a real call shows. When
tests/pipeline/test_compile.py names a kernel that none of these reaches, add a problem that does.
"""

from typing import Any

import numpy as np

from dualvol.inputs.problem import Problem
from dualvol.problem.control import ControlProblem
from dualvol.problem.payoff import Payoff

Table = dict[str, Any]

# About the least with which a result still passes its checks.
_SIZES = {"steps": 4, "knots": 8, "training_paths": 512, "policy_paths": 32, "dual_paths": 16}

_CALL = {"kind": "call", "strike": 90}
_SPREAD = {"legs": [_CALL, {"kind": "call", "strike": 110, "quantity": -1}]}
_AMERICAN = {"legs": [{"kind": "put", "strike": 100}], "exercise": "american"}
_AVERAGE = _SPREAD | {"observe": "average", "fixings": 2}
_BARRIER = _SPREAD | {"barriers": [{"kind": "up_and_out", "level": 130}], "fixings": 2}
_NOTE = {"autocall": {"dates": 2, "coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.7}}
_WORST = {"underlying": "min"}
_BEST = {"underlying": "max"}

_CERTAIN = {"vol_min": 0.2, "vol_max": 0.2}
_WATCHED_NOTE = {"autocall": _NOTE["autocall"] | {"knock_in_dates": "continuous"}}
_CORRELATION_RANGE = {"correlation": None, "correlation_min": 0.2, "correlation_max": 0.6}
_CREDIT = {"intensity": 0.05}
_QUOTE = {"kind": "call", "strike": 100, "maturity": 1, "bid": 5.5, "ask": 6.5}
_STOCK_HEDGE = _QUOTE | {"asset": 1, "quantity": 0.5}


def samples() -> dict[str, Problem | ControlProblem]:
    """Neighbours share few kernels, since they are compiled side by side."""
    return {
        "one asset": _trade(1, _SPREAD),
        "a worst-of on a grid": _trade(2, _SPREAD | _WORST),
        "a best-of": _trade(4, {"legs": [_CALL]} | _BEST),
        "a basket": _trade(4, _SPREAD),
        "the paper's method": _trade(2, _SPREAD, method="paper", search="thorough"),
        "finite differences in one factor": _trade(1, _SPREAD, method="pde"),
        "finite differences in two": _trade(2, _SPREAD | _WORST, method="pde"),
        "an average": _trade(1, _AVERAGE),
        "a worst-of note": _trade(4, _NOTE | _WORST),
        "a hedged option": _trade(1, _SPREAD, hedges=[_QUOTE]),
        "a basket's average": _trade(3, _AVERAGE),
        "a hedge on a basket's stock": _trade(2, _SPREAD, hedges=[_STOCK_HEDGE]),
        "a control problem": _control_problem(),
        "a note": _trade(1, _NOTE),
        "a barrier": _trade(1, _BARRIER),
        "a note on a grid": _trade(3, _WATCHED_NOTE | _WORST),
        "an American option": _trade(1, _AMERICAN),
        "a basket's barrier": _trade(3, _BARRIER),
        "a pair": _trade(2, _SPREAD),
        "a broad basket": _trade(40, _SPREAD, {"correlation": _dense_correlation(40)}),
        "an uncertain correlation": _trade(4, _SPREAD, _CORRELATION_RANGE),
        "a hedged average": _trade(1, _AVERAGE, hedges=[_QUOTE | {"quantity": 0.5}]),
        "a worst-of average": _trade(2, _AVERAGE | _WORST),
        "a worst-of's uncertain correlation": _trade(3, _SPREAD | _WORST, _CORRELATION_RANGE),
        "a broad best-of": _trade(9, {"legs": [_CALL]} | _BEST),
        "a payoff in Python": _trade(2, {"payoff": Payoff(lambda prices: prices.std(axis=1))}),
        "credit": _trade(1, _SPREAD | {"side": "bid"}, credit=_CREDIT),
        "the paper's credit": _trade(1, _SPREAD, _CERTAIN, credit=_CREDIT, method="paper"),
    }


def _trade(
    assets: int,
    contract: Table,
    market: Table | None = None,
    credit: Table | None = None,
    hedges: list[Table] | None = None,
    **solver: Any,
) -> Problem:
    unequal = np.linspace(1, 1.2, assets)  # alike, they could reduce to one factor
    usual = {"assets": assets, "spot": 100, "vol_min": 0.1 * unequal, "vol_max": 0.2 * unequal}
    usual["correlation"] = 0.4 if assets > 1 else None
    return Problem(
        market=usual | (market or {}),
        contract={"maturity": 1} | contract,
        solver=_SIZES | solver,
        credit=credit,
        hedges=hedges,
    )


def _dense_correlation(assets: int) -> np.ndarray:
    places = np.arange(assets)
    return np.exp(-np.abs(places - places[:, None]) / assets)


def _control_problem() -> ControlProblem:
    return ControlProblem(
        start=0.0,
        maturity=1.0,
        diffusion=lambda time, state, control: control,
        payoff=lambda state: np.tanh(state[:, 0]),
        control_min=0.1,
        control_max=0.2,
        solver=_SIZES,
    )
