"""One short use of every dependency, which `.ci/ends` runs on the oldest and the newest versions.

The other suites cover all this on the usual versions, so pytest collects it only by name. Every
price is of one asset, so that few kernels are compiled.
"""

import importlib
import json
import ssl
import urllib.request

import numpy as np
import openpyxl
import pytest
import xarray as xr

import dualvol
from dualvol.cli import main
from dualvol.clusters.local import local_client
from dualvol.clusters.tls import security_from
from dualvol.problem.correlation import as_matrix
from dualvol_engine.market.conic import maximise
from helpers import CALL_SPREAD, CALL_SPREAD_PRICE, QUICK, assert_holds, problem
from stores import as_released, digest_of, extracted


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return dualvol.price(problem(), store=tmp_path_factory.mktemp("run"))


def test_threads_price_into_a_store(stored):
    assert_holds(stored, CALL_SPREAD_PRICE, width=1.0)
    run = dualvol.open_run(stored.store)
    xr.testing.assert_equal(run.result.compute(), stored)
    assert run.paths.states.notnull().all()
    xr.testing.assert_equal(dualvol.price(problem(), store=stored.store).interval, stored.interval)


def test_processes_give_the_same_numbers_and_serve_a_dashboard(stored):
    with local_client(2, processes=True, dashboard=True) as client:
        xr.testing.assert_equal(dualvol.price(problem(), client).interval, stored.interval)
        address = client.dashboard_link.removesuffix("/status")
        for page, word in {"status": b"Bokeh", "metrics": b"dask_scheduler_workers"}.items():
            with urllib.request.urlopen(f"{address}/{page}") as reply:
                assert word in reply.read()


def test_a_run_is_analysed_and_reported(stored, capsys):
    run = dualvol.open_run(stored.store)
    assert float(run.evaluate().value) == pytest.approx(CALL_SPREAD_PRICE, rel=0.02)
    assert run.hedge(0.15, paths=50).profit.mean() > 0
    assert main(["report", stored.store]) == 0
    assert capsys.readouterr().out.count("<img") == 6


@pytest.mark.parametrize(("version", "name"), [(1, "american"), (2, "one_factor")])
def test_an_earlier_format_is_read(tmp_path, capsys, version, name):
    released = as_released(version)[name]
    assert digest_of(extracted(version, name, tmp_path).paths) == released["paths"]
    assert main(["show", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["interval"] == released["interval"]


def test_a_workbook_gives_the_market(stored, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Name", "Spot", "Vol min", "Vol max"])
    book.active.append(["ABC", 100, 0.1, 0.2])
    book.save(tmp_path / "assets.xlsx")
    market = {"table": str(tmp_path / "assets.xlsx")}
    read = dualvol.Problem(market, {"maturity": 1.0, "legs": CALL_SPREAD}, QUICK)
    table = dualvol.price_many({"read": read})
    assert table.lower.item() == stored.lower.item()


@pytest.mark.parametrize("assets", [3, 31], ids=["clarabel", "scs"])
def test_the_conic_solvers_find_the_least_common_correlation(assets):
    found, _ = maximise(np.eye(assets) - 1, as_matrix(-0.9, assets), as_matrix(0.9, assets))
    assert found[np.triu_indices(assets, 1)].mean() == pytest.approx(-1 / (assets - 1), abs=1e-5)


def test_certificates_are_made(tmp_path):
    assert main(["certificates", str(tmp_path)]) == 0
    context = security_from(tmp_path).get_connection_args("client")["ssl_context"]
    assert context.verify_mode == ssl.CERT_REQUIRED


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("dateutil.parser", "parse"),
        ("kr8s.objects", "new_class"),
        ("QuantLib", "VanillaOption"),
        ("selenium.webdriver", "ChromeService"),
        ("yaml", "safe_load"),
    ],
)
def test_the_other_libraries_load(module, name):
    assert callable(getattr(importlib.import_module(module), name))
