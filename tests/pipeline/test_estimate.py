"""What `dualvol check` says that a run will cost."""

import json

import pytest

from dualvol import Problem
from dualvol.cli import main
from dualvol.examples import examples
from dualvol.pricing import tolerance
from dualvol.problem.spec import spec_of
from dualvol.understood.estimate import estimate_of, outline_plan
from helpers import contents, planned, problem

BASKET = {"assets": 4, "correlation": 0.3}
PAIR = {"assets": 2, "correlation": 0.3}
QUOTE = {"kind": "call", "strike": 100, "maturity": 1, "bid": 5, "ask": 7}


def estimate(given):
    return estimate_of(spec_of(given))


@pytest.fixture
def spread(tmp_path):
    (tmp_path / "spread.toml").write_text(examples()["call_spread"])
    return str(tmp_path / "spread.toml")


def checked(capsys, *arguments):
    assert main(["check", *arguments]) == 0
    printed = capsys.readouterr().out
    return json.loads(printed) if "--json" in arguments else printed


@pytest.mark.parametrize(
    "given",
    [
        problem(),
        problem(BASKET),
        problem(PAIR, {"underlying": "min"}, knots=8),
        problem(method="paper"),
    ],
    ids=["one factor", "basket", "grid", "paper"],
)
def test_the_outline_has_the_sizes_of_the_real_plan(given):
    outline = outline_plan(spec_of(given))
    plan = planned(given)
    for name in ("work", "worker_bytes", "store_bytes"):
        assert getattr(outline, name) == getattr(plan, name), name
    assert outline.coefficient_count in (0, plan.coefficient_count)


def test_the_store_is_about_as_large_as_was_said(price, tmp_path):
    given = problem(training_paths=8192)
    price(given, tmp_path)
    size = sum(map(len, contents(tmp_path).values()))
    assert 0.5 < estimate(given)["store_bytes"] / size < 2


def test_each_run_that_a_problem_is_made_of_is_counted():
    def runs(given):
        return round(estimate(given)["store_bytes"] / estimate(problem())["store_bytes"])

    assert runs(problem({}, {"side": "both"})) == 2
    assert runs(problem({}, {"side": "bid"}, {"intensity": 0.1})) == 2
    searched, fixed = (
        Problem(**problem().to_dict() | {"hedges": [each]})
        for each in (QUOTE, QUOTE | {"quantity": 1})
    )
    assert runs(searched) == runs(fixed) == 2
    assert estimate(searched)["processor_seconds"] > estimate(fixed)["processor_seconds"]


def test_finite_differences_cost_more_in_two_factors():
    one = estimate(problem(PAIR, {"underlying": "geometric"}, method="pde"))
    two = estimate(problem(PAIR, {"underlying": "min"}, method="pde"))
    assert one["seconds"] < two["seconds"]


def test_a_tolerance_says_how_much_more_it_may_take(spread, capsys):
    assert checked(capsys, spread, "--json")["estimate"]["budget"] is None
    said = checked(capsys, spread, "--tolerance", "0.01%")
    assert f"up to {tolerance.DEFAULT_BUDGET:g} times the time" in said
    assert estimate(problem(tolerance=0.1, budget=3))["budget"] == 3


def test_a_run_that_price_would_refuse_is_still_understood(tmp_path, capsys):
    (tmp_path / "put.toml").write_text(examples()["american_put"])
    for method in ("paper", "pde"):
        arguments = str(tmp_path / "put.toml"), "--method", method
        found = checked(capsys, *arguments, "--json")
        assert found["contract"] and found["estimate"] is None
        assert found["refusal"].startswith(f"solver.method: '{method}' takes only legs")
        assert "price would refuse it" in checked(capsys, *arguments)


def test_a_batch_adds_up_and_names_a_bad_file(spread, tmp_path, capsys):
    found = checked(capsys, spread, spread, "--json")
    first, _ = found["problems"]
    assert first["file"] == spread
    assert found["estimate"]["store_bytes"] == 2 * first["estimate"]["store_bytes"]
    assert "Estimate for the batch" in checked(capsys, spread, spread)
    (tmp_path / "bad.toml").write_text("[market]\nspot = 1\n")
    assert main(["check", spread, str(tmp_path / "bad.toml")]) == 2
    printed = capsys.readouterr()
    assert "bad.toml: " in printed.err
    assert not printed.out


def test_the_estimate_can_be_left_out(spread, capsys):
    assert "Estimate" in checked(capsys, spread)
    assert "Estimate" not in checked(capsys, spread, "--no-estimate")
    assert checked(capsys, spread, "--json", "--no-estimate")["estimate"] is None
