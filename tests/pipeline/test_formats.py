"""Stores describe themselves, and those of earlier releases open whole.

The files in format_1/ were written by commit a7a7b3d, and as_released.json holds what that commit
read back from them. They are never regenerated.
"""

import numpy as np
import pytest
import xarray as xr
import zarr

from dualvol import InputError, RunError, open_run
from dualvol.analysis.restore import REFITTED
from dualvol.cli import main
from dualvol.store.design import digest, read_design
from dualvol.store.location import Location
from dualvol_engine.bases import spread
from dualvol_engine.bases.basket import training as basket_training
from dualvol_engine.bases.features import nodes, products
from dualvol_engine.bases.running import tensor
from dualvol_engine.bases.splines import knots
from dualvol_engine.schemes.sizes import rows
from dualvol_engine.trades import time_grid
from helpers import CALL_SPREAD_PRICE, assert_holds, contents, problem
from stores import as_released, digest_of, extracted

RELEASED = as_released(1)
BASKET = {"vol_min": [0.1, 0.2, 0.15], "vol_max": [0.3, 0.25, 0.4], "correlation": 0.3}
KINDS = {
    "one asset": ({}, {"exercise": "american"}),
    "basket": (BASKET, {}),
    "average": ({"rate": 0.03}, {"observe": "average", "fixings": 2}),
    "rainbow": ({"assets": 2, "correlation": 0.3}, {"underlying": "max"}),
}


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.slow
def test_format_1_opens_whole_and_is_left_untouched(name, tmp_path):
    run, released = extracted(1, name, tmp_path), RELEASED[name]
    before = contents(tmp_path)
    assert run.result.interval.values.tolist() == released["interval"]
    for group in ("paths", "coefficients", "controls"):
        assert digest_of(getattr(run, group)) == released[group]
    with pytest.warns(UserWarning, match="fitted again"):
        found = run.evaluate()
    assert found.notes == [REFITTED]
    assert float(found.value) == pytest.approx(released["value"], rel=0.01)
    assert found.delta.values == pytest.approx(released["delta"], abs=0.02)
    assert run.sample("dual", 2).time.values.tolist() == run.result.time.values.tolist()
    assert run.width().gap_by_date.notnull().all()
    if name != "credit":
        assert run.hedge(0.2, paths=50).profit.notnull().all()
    assert contents(tmp_path) == before


@pytest.mark.filterwarnings("ignore:An earlier dualvol")
@pytest.mark.parametrize(
    "name", ["call_spread", *(pytest.param(name, marks=pytest.mark.slow) for name in RELEASED)]
)
def test_format_1_has_its_report(name, tmp_path, capsys):
    heat_maps = extracted(1, name, tmp_path).result.sizes["asset"] > 1
    assert main(["report", str(tmp_path)]) == 0
    page = capsys.readouterr().out
    assert "was fitted again" in page
    assert page.count("<img") == 6 + heat_maps


def test_format_1_is_not_continued(price, tmp_path):
    run = extracted(1, "call_spread", tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="format 1, which can be read but not continued"):
        price(run.problem, tmp_path)
    assert contents(tmp_path) == before
    assert_holds(run.result, CALL_SPREAD_PRICE)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:An earlier dualvol")
@pytest.mark.parametrize("kind", KINDS)
def test_other_defaults_change_the_fingerprint_and_not_the_analysis(
    price, tmp_path, monkeypatch, kind
):
    priced = problem(*KINDS[kind], steps=4, dual_paths=16)
    price(priced, tmp_path)
    before = open_run(tmp_path).evaluate(0.3)
    monkeypatch.setattr(knots, "_RANGE", 5.0)
    monkeypatch.setattr(basket_training, "BASKET", spread.Spread(0.5, 1.0, 0.25))
    monkeypatch.setattr(tensor, "_COVERED", 2.0)
    monkeypatch.setattr(products, "_SPACING", 0.9)
    monkeypatch.setattr(nodes, "_COVERED", 4.0)
    with pytest.raises(InputError, match="holds a run of a different"):
        price(priced, tmp_path)
    monkeypatch.setattr(
        rows, "graded_times", lambda trade, steps, **_: time_grid.graded_times(trade, 12)
    )
    xr.testing.assert_identical(open_run(tmp_path).evaluate(0.3), before)


def test_a_design_that_the_engine_no_longer_knows_is_fitted_again(price, tmp_path):
    result = price(problem(steps=4), tmp_path)
    root = zarr.open_group(Location.parse(tmp_path).open())
    arrays = read_design(root, str(tmp_path)) | {"wavelets": np.ones(2)}
    root["design"].create_array("wavelets", data=np.ones(2))
    root["design"].attrs["digest"] = digest(arrays)
    with pytest.warns(UserWarning, match="fitted again"):
        value = open_run(tmp_path).evaluate().value
    assert float(value) == pytest.approx(float(result.regression), abs=1e-3)


def test_a_damaged_design_is_reported_and_rewritten(price, tmp_path):
    result = price(problem(steps=4), tmp_path)
    design = xr.open_zarr(tmp_path, group="design", consolidated=False)
    assert design.times.values.tolist() == [*result.time.values, 1.0]
    (tmp_path / "design/knots/c/0/0").unlink()
    with pytest.raises(RunError, match="design/knots/c/0/0 is missing"):
        open_run(tmp_path).evaluate()
    price(problem(steps=4), tmp_path)
    assert float(open_run(tmp_path).evaluate().value) == pytest.approx(
        float(result.regression), abs=1e-3
    )
