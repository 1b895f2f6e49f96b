import numpy as np
import pytest

from dualvol import open_run
from dualvol.results.summary import summarise
from dualvol.results.width import width_parts
from helpers import CALL_SPREAD_PRICE, assert_holds, problem


def test_steps_are_spent_when_the_allowance_dominates(price, tmp_path):
    result = price(problem(tolerance="0.5%"), tmp_path)
    assert_holds(result, CALL_SPREAD_PRICE, width=0.005 * CALL_SPREAD_PRICE)
    assert result.tolerance["met"]
    assert result.tolerance["rounds"] > 1
    assert (result.sizes["policy_path"], result.sizes["dual_path"]) == (256, 32)
    run = open_run(tmp_path)
    assert run.paths.sizes["time"] == result.steps > 16
    assert summarise(run.result.compute()) == summarise(result)
    assert price(problem(tolerance=10), tmp_path).steps == 16


def test_paths_are_spent_when_sampling_dominates(price):
    certain = problem({"assets": 3, "correlation": 0.2, "vol_min": 0.2}, dual_paths=256)
    wanted = np.ptp(price(certain).interval.values) / 2
    result = price(certain.with_solver(tolerance=wanted))
    assert np.ptp(result.interval.values) <= wanted
    assert result.steps == 16
    assert result.sizes["policy_path"] > 256


def test_the_budget_stops_the_run_and_names_what_dominates(price):
    result = price(problem(tolerance=1e-6, budget=4))
    assert_holds(result, CALL_SPREAD_PRICE)
    assert (result.tolerance["met"], result.tolerance["dominant"]) == (False, "time_step")
    assert "raise solver.steps" in result.notes[-1]


@pytest.mark.parametrize("side", ["ask", "bid"])
@pytest.mark.parametrize("market", [{}, {"assets": 3, "correlation": 0.2}], ids=["global", "local"])
def test_the_other_parts_of_the_width_leave_exactly_the_time_step(price, market, side):
    """The last part is a remainder, so any that is missing or wrong would show in it."""
    result = price(problem(market, {"side": side}, steps=8))
    parts = width_parts(result)
    recovered = abs(result.policy_values.mean() - result.grid_value[0])
    left = float(result.time_step_allowance + result.time_step_correction - recovered)
    assert recovered > 0
    assert parts["time_step"] == pytest.approx(left, abs=1e-9)
    assert min(parts["policy_sampling"], parts["dual_sampling"]) > 1e-8
