"""The measurement behind each row of default sizes: a trade that takes it, at those sizes and at
half the steps, knots and paths. On threads, with the kernels compiled."""

from collections.abc import Iterator

import numpy as np

import dualvol
from benchmarks.common import basket, example, index, planned, timed, width

_CALL = [{"kind": "call", "strike": 100}]
_BARRIER = {"legs": _CALL, "fixings": 4, "barriers": [{"kind": "up_and_out", "level": 130}]}
_AVERAGE = {"observe": "average", "fixings": 12}
_HEDGE = _CALL[0] | {"maturity": 1, "bid": 5.9, "ask": 6.1, "quantity": 0.25}


def _trades() -> dict[str, dualvol.Problem | dualvol.ControlProblem]:
    certain = example("american_put").to_dict()["market"]["vol_max"]
    return {
        "ONE_FACTOR": example("american_put"),
        "ONE_FACTOR_SMOOTH": example("call_spread"),
        "ONE_FACTOR_HEDGED": dualvol.Problem(**example("call_spread").to_dict(), hedges=[_HEDGE]),
        "ONE_FACTOR_CERTAIN": example("american_put", market={"vol_min": certain}),
        "LISTED_STATES": example("barrier_call"),
        "LISTED_STATES_OF_A_NOTE": example("phoenix"),
        "ONE_FACTOR_STATISTIC": example("call_spread", contract=_AVERAGE),
        "SMALL_BASKET": example("stocks20"),
        "MEDIUM_BASKET": index(100),
        "LARGE_BASKET": index(250, "factors"),
        "BASKET_FEW_STATES": basket(5, _BARRIER),
        "BASKET_AVERAGE": basket(5, _AVERAGE),
        "BASKET_STATISTIC": basket(5, _AVERAGE | {"observe": "maximum"}),
        "GRID_OF_TWO": basket(2, {"underlying": "min"}),
        "GRID_OF_THREE": basket(3, {"underlying": "min"}),
        "FEW_LOG_PRICES": basket(2, {"underlying": "max", "legs": _CALL}),
        "MANY_LOG_PRICES": basket(5, {"underlying": "max", "legs": _CALL}),
        "SYSTEM": dualvol.ControlProblem(
            start=[100.0],
            maturity=1.0,
            control_min=[0.1],
            control_max=[0.2],
            diffusion=lambda t, x, a: (a * x)[:, :, None],
            payoff=lambda x: np.clip(x[:, 0] - 90, 0, 20),
        ),
    }


def sizes() -> Iterator[str]:
    yield from [
        "",
        "| row | width | at half the sizes | their share of the time |",
        "|---" * 4 + "|",
    ]
    for row, problem in _trades().items():
        plan = planned(problem)
        half = problem.with_solver(
            steps=plan.scheme.steps // 2,
            knots=plan.knots and plan.knots // 2,
            degree=plan.degree,
            training_paths=plan.training.count // 2,
            policy_paths=plan.policy.count // 2,
            dual_paths=max(plan.dual.count // 2, 16),
        )
        dualvol.price(half.with_solver(steps=4, policy_paths=16, dual_paths=16))
        (whole, usual), (part, halved) = (timed(dualvol.price, each) for each in (problem, half))
        widths = [f"{100 * width(each.interval.values):.2g}%" for each in (usual, halved)]
        yield f"| {row} | {' | '.join(widths)} | {part / whole:.2f} of {whole:.0f} s |"
