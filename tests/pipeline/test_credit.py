import math

import numpy as np
import pytest
from scipy.stats import norm

from dualvol import open_run
from dualvol.reproduce import CVA_TABLES, cva_problem
from dualvol.results.summary import summarise
from helpers import assert_holds, black, leg, problem

FORWARD = {"legs": [leg("forward", 100)]}
CREDIT = {"intensity": 0.5, "recovery": 0.4}
# The paper's HJB values, by finite differences refined to convergence.
CONVERGED = {0.01: 0.002647, 0.05: 0.012973, 0.1: 0.025321, 0.7: 0.135978}


@pytest.mark.slow
@pytest.mark.parametrize("intensity", CONVERGED)
def test_pde_and_tight_interval_hold_the_converged_value(price, intensity):
    reference, priced = -CONVERGED[intensity], cva_problem(intensity)
    assert float(price(priced.with_solver(method="pde")).regression) == pytest.approx(
        reference, rel=5e-4
    )
    result = price(priced.with_solver(steps=32))
    assert result.search == "global"
    assert_holds(result, reference, width=0.05 * -reference)
    assert result.cva_interval[0] <= -reference <= result.cva_interval[1]


@pytest.mark.parametrize("intensity", [0.05, 0.7])
@pytest.mark.slow
def test_the_papers_tables_are_matched_within_monte_carlo_error(price, intensity):
    table, _, unhedged = CVA_TABLES[intensity]
    entries = [("discount", 2, table[0]), ("discount", 12, table[3]), ("zero", 2, unhedged)]
    for hedge, steps, published in entries:
        result = price(cva_problem(intensity).with_solver(method="paper", hedge=hedge, steps=steps))
        error = 100 * math.sqrt(2) * float(result.lower_stderr)  # the paper has as many paths
        assert -100 * float(result.lower) == pytest.approx(published, abs=3 * error + 0.005)
        assert result.upper + 3 * result.upper_stderr > -CONVERGED[intensity]


def test_a_long_call_loses_the_loss_rate_and_its_exposure_is_known(price, tmp_path):
    result = price(problem({"vol_min": 0.2}, {"legs": [leg("call", 100)]}, CREDIT), tmp_path)
    riskless = black("call", 100, 100, 0.2)
    assert_holds(result, riskless * math.exp(-0.3), width=1e-3, slack=1e-6)
    assert float(result.cva) == pytest.approx(-riskless * math.expm1(-0.3), abs=1e-3)
    expected = riskless * np.exp(-0.3 * (1 - result.exposure_time))
    assert np.all(
        abs(result.expected_exposure - expected) < 4 * result.expected_exposure_stderr + 1e-3
    )
    peak = 100 * math.exp(0.2 * norm.ppf(0.975) - 0.02) - 100
    assert float(result.peak_exposure[-1]) == pytest.approx(peak, rel=0.08)
    stored = summarise(open_run(tmp_path).result.compute())
    assert stored == summarise(result)
    assert stored["exposure"].keys() == {
        "time",
        "expected",
        "expected_stderr",
        "expected_negative",
        "peak",
    }


@pytest.mark.parametrize("credit", [CREDIT, {"intensity": 0}, {"intensity": 1, "recovery": 1}])
def test_a_short_call_has_no_cva(price, credit):
    result = price(problem({"vol_min": 0.2}, {"legs": [leg("call", 100, -1)]}, credit))
    assert_holds(result, -black("call", 100, 100, 0.2), width=1e-3, slack=1e-6)
    assert float(result.cva) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("market", "side"),
    [
        ({"assets": 2, "correlation": 0.3, "vol_min": 0.2}, "ask"),
        ({"assets": 2, "correlation": 0.3}, "bid"),
        ({}, "bid"),
    ],
)
@pytest.mark.slow
def test_baskets_and_bids_hold_the_pde_price(price, market, side):
    priced = problem(market, FORWARD | {"side": side}, CREDIT, steps=32, training_paths=4096)
    reference = float(price(priced.with_solver(method="pde")).regression)
    assert_holds(price(priced), reference, width=0.1 * -reference)
