import json
import os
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


@pytest.mark.parametrize("workers", [[], ["--workers", "1"]])
def test_price_on_threads_or_its_own_cluster_then_show(quick, tmp_path, capsys, workers):
    store = str(tmp_path / "run.zarr")
    command = [sys.executable, "-m", "dualvol", "price", quick, "--json", "--seed", "3", *workers]
    done = subprocess.run([*command, "--store", store], capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert result["interval"][0] < CALL_SPREAD_PRICE < result["interval"][1]
    assert (result["seed"], result["steps"], result["store"]) == (3, 16, store)
    assert list(result["seconds"]) == ["simulate", "regress", "policy", "dual"]
    assert ("dashboard: http://127.0.0.1:" in done.stderr) == bool(workers)
    passes = {line.partition("[")[0].strip() for line in done.stderr.splitlines()[-5:]}
    assert passes == {*result["seconds"], "scenarios"}

    assert main(["show", store, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == result
    assert main(["show", store]) == 0
    assert capsys.readouterr().out.startswith("ask interval")


@pytest.mark.slow
@pytest.mark.parametrize(
    "workers", [pytest.param([], marks=pytest.mark.exhaustive), ["--workers", "1"]]
)
def test_only_a_first_run_says_that_it_is_compiling(quick, tmp_path, workers):
    command = [sys.executable, "-m", "dualvol", "price", quick, *workers]
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True, "check": True}
    runs = [subprocess.run(command, capture_output=True, **options) for _ in range(2)]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]
    assert runs[0].stdout == runs[1].stdout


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


@pytest.mark.parametrize("command", [["check"], ["check", "--json"]])
def test_output_that_cannot_be_written_is_no_traceback(quick, command):
    def errors(output):
        arguments = [sys.executable, "-m", "dualvol", *command, quick, "--no-estimate"]
        done = subprocess.run(arguments, stdout=output, stderr=subprocess.PIPE, text=True)
        assert done.returncode == 1
        return done.stderr

    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as unread, open("/dev/full", "w") as full:
        assert errors(unread) == ""
        assert errors(full) == "dualvol: cannot write to standard output: No space left on device\n"


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ y = 1, {} = 2 }}"])
@pytest.mark.parametrize("part", ["a", ' "a\\"b" ', "'a'"])
def test_a_key_of_thousands_of_parts_is_refused_unparsed(tmp_path, capsys, form, part):
    (path := tmp_path / "deep.toml").write_text("\n" + form.format(".".join([part] * 20_000)))
    assert main(["check", str(path)]) == 2
    assert "line 2: a key has more than 32 dotted parts" in capsys.readouterr().err
