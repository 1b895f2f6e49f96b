import json
import subprocess
import sys

import pytest

from dualvol.cli import main
from dualvol.examples import examples
from helpers import CALL_SPREAD_PRICE


@pytest.fixture
def quick(tmp_path):
    path = tmp_path / "quick.toml"
    path.write_text(examples()["call_spread"] + "[solver]\nsteps = 16\n")
    return str(path)


def test_price_on_its_own_cluster_then_show(quick, tmp_path, capsys):
    store = str(tmp_path / "run.zarr")
    command = [sys.executable, "-m", "dualvol", "price", quick, "--json", "--seed", "3"]
    done = subprocess.run([*command, "--store", store], capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert result["interval"][0] < CALL_SPREAD_PRICE < result["interval"][1]
    assert (result["seed"], result["steps"], result["store"]) == (3, 16, store)
    assert list(result["seconds"]) == ["simulate", "regress", "policy", "dual"]
    assert done.stderr.startswith("dashboard: http://127.0.0.1:")
    assert [line.split()[0] for line in done.stderr.splitlines()[-4:]] == list(result["seconds"])

    assert main(["show", store, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == result
    assert main(["show", store]) == 0
    assert capsys.readouterr().out.startswith("ask interval")


def test_price_on_an_existing_scheduler(quick, client, capsys):
    assert main(["price", quick, "--scheduler", client.scheduler.address]) == 0
    assert "dual, global search" in capsys.readouterr().out


def test_examples_are_listed_and_printed(capsys):
    assert main(["example"]) == 0
    assert "basket_100" in capsys.readouterr().out
    assert main(["example", "digital"]) == 0
    assert capsys.readouterr().out == examples()["digital"]
    assert main(["example", "stocks20.csv"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 21


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["price", "absent.toml"], "absent.toml: No such file"),
        (["price", __file__], "not a TOML file"),
        (["price", "{}", "--workers", "0"], "--workers: must be"),
        (["price", "{}", "--method", "tihgt"], "did you mean 'tight'?"),
        (["example", "digitl"], "did you mean 'digital'?"),
        (["show", "absent.zarr"], "there is no run at"),
    ],
)
def test_bad_input_exits_2(quick, capsys, arguments, message):
    assert main([each.format(quick) for each in arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
