"""Contracts with so many dates that each takes one step."""

import pytest

from dualvol import Problem, open_run
from dualvol.planning.plan import plan_problem
from dualvol.problem.spec import spec_of
from helpers import assert_holds
from term_lattice import lattice_price

DAYS = 104
ONE = {"spot": 100, "vol_min": 0.15, "vol_max": 0.4, "rate": 0.03}
# The second asset is never the worst, so the price is the first one's alone.
TWO = ONE | {"spot": [100, 10_000], "correlation": 0.5}
TERMS = {"dates": 2, "coupon": 0.03, "coupon_barrier": 0.9, "knock_in": 0.85}
NOTE = {"maturity": 0.4, "autocall": TERMS | {"knock_in_dates": DAYS}}
WORST_OF_NOTE = NOTE | {
    "underlying": "min",
    "autocall": NOTE["autocall"] | {"initial": [100, 100]},
}
PUT = {
    "maturity": 0.4,
    "legs": [{"kind": "put", "strike": 100}],
    "barriers": [{"kind": "down_and_in", "level": 88}],
    "fixings": DAYS,
    "side": "bid",
}
WORST_OF_PUT = PUT | {"underlying": "min"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "contract", "steps", "grids"),
    [
        (TWO, WORST_OF_PUT, DAYS, 1),
        (TWO, WORST_OF_PUT, 2 * DAYS, 3),
        (TWO, WORST_OF_PUT | {"side": "ask", "exercise": "american"}, DAYS, 3),
        (ONE, PUT, DAYS, 3),
    ],
    ids=["crowded", "more steps", "American", "one factor"],
)
def test_only_dear_steps_are_crowded(market, contract, steps, grids):
    plan = plan_problem(spec_of(Problem(market, contract, {"steps": steps, "knots": 12})))
    assert len(plan.grids) == grids
    assert plan.crowded == (grids == 1)
    assert plan.scheme.steps == (DAYS if plan.crowded else 4 * DAYS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alone", "worst_of", "width"), [(NOTE, WORST_OF_NOTE, 1.0), (PUT, WORST_OF_PUT, 0.4)]
)
def test_the_regrets_cover_what_a_daily_control_loses(price, tmp_path, alone, worst_of, width):
    value, error = lattice_price(ONE, alone)
    solver = {"steps": DAYS, "knots": 64, "policy_paths": 1024, "dual_paths": 32}
    result = price(Problem(TWO, worst_of, solver), store=tmp_path / "run.zarr")
    assert result.grid_steps.size == 1
    assert_holds(result, value, width=width, slack=error)
    # Without the allowance, the price would be beyond the grid's.
    assert abs(value - result.grid_value[0]) > error + 3 * result.grid_stderr[0]
    stored = open_run(tmp_path / "run.zarr").evaluate()
    assert stored.value.item() == pytest.approx(result.regression.item(), rel=0.02)
