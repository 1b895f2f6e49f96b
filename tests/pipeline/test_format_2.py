"""Stores of format 2 open whole, whether their designs are replayed or fitted again.

The files in format_2/ were written by commit 20f577d, and as_released.json holds what that commit
read back from them. They are never regenerated.
"""

import dataclasses
import json
import warnings

import numpy as np
import pytest

from dualvol import InputError, Problem, RunError, open_run
from dualvol.analysis.restore import REFITTED
from dualvol.cli import main
from dualvol_engine.schemes.trade_scheme import TradeScheme
from helpers import contents, problem
from stores import as_released, digest_of, extracted

RELEASED = as_released(2)
WITH_FUNCTIONS = ("payoff", "control")

pytestmark = pytest.mark.filterwarnings("ignore:An earlier dualvol")


def assert_data_is_as_released(folder, released, capsys):
    run = open_run(folder)
    assert run.result.format_version == 2
    assert run.result.interval.values.tolist() == released["interval"]
    assert digest_of(run.result) == released["result"]
    assert main(["show", str(folder), "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    for side, own in released.get("sides", {}).items():
        assert shown[side]["interval"] == own["interval"]
        assert_data_is_as_released(folder / side, own, capsys)
    if "sides" not in released:
        assert {key: shown[key] for key in released["shown"]} == released["shown"]
        for group in ("paths", "coefficients", "controls"):
            assert digest_of(getattr(run, group)) == released[group]


def assert_analysis_is_as_released(run, released):
    """A replay gives the same numbers. A new fit gives them roughly, and says so."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = run.evaluate()
    refitted = REFITTED in found.attrs.get("notes", ())
    assert refitted == (REFITTED in [str(each.message) for each in caught])
    # These fits are tiny, so two of them agree only as well as their own bounds do.
    slack = {"rel": 0.01, "abs": np.ptp(released["interval"])} if refitted else {"rel": 1e-6}
    assert float(found.value) == pytest.approx(released["value"], **slack)
    assert found.delta.values == pytest.approx(
        released["delta"], rel=0.01 if refitted else 1e-4, abs=0.02 if refitted else 1e-6
    )
    for bound in ("policy", "dual"):
        assert run.sample(bound, 2).time.values.tolist() == run.result.time.values.tolist()
    if "hedge" in released:
        assert run.hedge(0.2, paths=50).profit.notnull().all()


@pytest.mark.parametrize(
    "name", ["one_factor", *(pytest.param(name, marks=pytest.mark.slow) for name in RELEASED)]
)
def test_its_data_opens_whole_and_is_left_untouched(name, tmp_path, capsys):
    run = extracted(2, name, tmp_path)
    before = contents(tmp_path)
    assert_data_is_as_released(tmp_path, RELEASED[name], capsys)
    assert main(["show", str(tmp_path)]) == 0
    assert "interval" in capsys.readouterr().out
    if name in WITH_FUNCTIONS:
        with pytest.raises(InputError, match="Python functions"):
            _ = run.problem
    else:
        assert Problem(**run.problem.to_dict()).to_dict() == run.problem.to_dict()
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_it_has_its_analysis_and_report_and_is_left_untouched(name, tmp_path, capsys):
    extracted(2, name, tmp_path)
    before = contents(tmp_path)
    for side, released in RELEASED[name].get("sides", {"": RELEASED[name]}).items():
        run = open_run(tmp_path / side)
        width = run.width()
        assert float(width.width.sum()) == pytest.approx(sum(released["width"]))
        assert width.gap_by_date.notnull().all()
        if name not in WITH_FUNCTIONS:
            assert_analysis_is_as_released(run, released)
    assert main(["report", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("<img") >= (2 if name in WITH_FUNCTIONS else 6)
    assert contents(tmp_path) == before


def test_a_replay_that_misses_the_stored_value_is_fitted_again_only_for_an_earlier_format(
    price, tmp_path, monkeypatch
):
    earlier = extracted(2, "one_factor", tmp_path / "earlier")
    price(problem(steps=4), tmp_path / "current")
    valuation = TradeScheme.valuation

    def changed(scheme, coefficients):
        found = valuation(scheme, coefficients)
        return dataclasses.replace(found, value=found.value + 1)

    monkeypatch.setattr(TradeScheme, "valuation", changed)
    with pytest.warns(UserWarning, match="fitted again"):
        found = earlier.evaluate()
    assert found.notes == [REFITTED]
    assert np.isclose(found.value, RELEASED["one_factor"]["value"], rtol=0.01)
    with pytest.raises(RunError, match="do not give the stored result"):
        open_run(tmp_path / "current").evaluate()


def test_it_is_not_continued(price, tmp_path):
    run = extracted(2, "one_factor", tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="format 2, which can be read but not continued"):
        price(run.problem, tmp_path)
    assert contents(tmp_path) == before
