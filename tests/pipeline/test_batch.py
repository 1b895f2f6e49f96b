import csv
import io
import json
import signal
import socket
import threading

import numpy as np
import pytest

import dualvol
from dualvol import InputError
from dualvol.batch.entries import Entry
from dualvol.batch.table import batch_csv, batch_text
from dualvol.cli import main
from dualvol.examples import examples
from helpers import contents, problem
from processes import start, wait_until

SMALL = problem(steps=4)
PAIR = problem({"assets": 2, "correlation": 0.3}, {"side": "bid"}, steps=4)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("call_spread", "digital"):
        (tmp_path / f"{name}.toml").write_text(examples()[name] + "[solver]\nsteps = 8\n")
    (tmp_path / "bad.toml").write_text(examples()["digital"].replace("vol_min", "vol_mni"))
    return ["call_spread.toml", "bad.toml", "digital.toml"]


@pytest.mark.parametrize("cluster", [True, False])
def test_each_problem_gets_its_own_numbers(client, cluster):
    problems = {"one": SMALL, "pair": PAIR, "pde": SMALL.with_solver(method="pde")}
    table = dualvol.price_many(problems, client if cluster else None)
    assert table.problem.values.tolist() == list(problems)
    for name, each in problems.items():
        row, alone = table.sel(problem=name), dualvol.price(each)
        assert (row.status, row.side, row.method) == ("finished", alone.side, alone.method)
        assert (row.interval == alone.interval).all()
        np.testing.assert_array_equal(row.delta.dropna("asset"), alone.delta)


def test_problems_run_side_by_side():
    """Each payoff waits until the other has been called too."""
    meeting, armed = threading.Barrier(2, timeout=30), []

    def waiting():
        met = []

        def payoff(prices):
            if armed and not met and threading.current_thread() is not threading.main_thread():
                met.append(meeting.wait())
            return prices[:, 0]

        return problem(contract={"legs": None, "payoff": dualvol.Payoff(payoff)}, steps=4)

    problems = [waiting(), waiting()]
    armed.append(True)
    assert (dualvol.price_many(problems).status == "finished").all()


def test_a_bad_or_failing_problem_loses_none_of_the_others(client, tmp_path):
    def payoff(prices):
        if threading.current_thread() is not threading.main_thread():
            raise ZeroDivisionError("in a payoff")
        return prices[:, 0]

    failing = problem(contract={"legs": None, "payoff": dualvol.Payoff(payoff)}, steps=4)
    problems = [failing, tmp_path / "absent.toml", SMALL, 7, SMALL.with_solver(steps=2), PAIR]
    table = dualvol.price_many(problems, client, tmp_path / "night")
    assert table.problem.values.tolist()[:3] == ["problem 1", "absent", "problem 3"]
    assert (table.status == "finished").values.tolist() == [0, 0, 1, 0, 0, 1]
    for row, cause in {
        0: "in a payoff",
        1: "No such file",
        3: "not a int",
        4: "solver.steps",
    }.items():
        assert cause in table.error.values[row]
        assert table.interval[row].isnull().all()
    assert dualvol.open_run(table.store.values[5]).finished


def test_each_is_resumed_from_its_own_store(tmp_path):
    problems = {"../up": SMALL, "a/b?": PAIR}
    first = dualvol.price_many(problems, store=tmp_path / "night")
    assert [each.name for each in tmp_path.iterdir()] == ["night"]
    assert len(list(tmp_path.glob("night/*.zarr"))) == 2

    def written():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*/samples/c/*/*")}

    before = written()
    again = dualvol.price_many(problems | {"new": SMALL}, store=tmp_path / "night")
    assert before.items() < written().items()
    assert (again.interval == first.interval).all()

    kept = contents(tmp_path)
    changed = dualvol.price_many({"new": PAIR}, store=tmp_path / "night")
    assert "different problem" in changed.error.item()
    with pytest.raises(InputError, match="is one run's"):
        dualvol.price_many(problems, store=again.store.values[2])
    assert contents(tmp_path) == kept


@pytest.mark.parametrize(
    ("problems", "message"),
    [([], "none"), ("a.toml", "a list"), (["a.toml", "a.toml"], "2 times"), ({1: SMALL}, "text")],
)
def test_a_bad_list_is_refused(problems, message):
    with pytest.raises(InputError, match=f"problems: .*{message}"):
        dualvol.price_many(problems)


def test_files_with_one_stem_are_named_by_their_paths():
    names = dualvol.price_many(["desk/a.toml", "fund/a.toml", "fund/b.toml"]).problem
    assert names.values.tolist() == ["desk/a.toml", "fund/a.toml", "b"]


@pytest.mark.slow
def test_the_command_gives_one_table_in_each_form(files, capsys):
    assert main(["price", files[0], "--json", "--seed", "2"]) == 0
    alone = json.loads(capsys.readouterr().out)

    assert main(["price", *files, "--json", "--seed", "2"]) == 2
    printed = capsys.readouterr()
    first, bad, last = json.loads(printed.out)["problems"]
    assert first | {"seconds": None} == alone | {"name": "call_spread", "seconds": None}
    assert (bad["status"], last["status"]) == ("bad input", "finished")
    assert "vol_mni" in bad["error"]
    assert printed.err.startswith("bad: bad input: market.vol_mni")

    assert main(["price", files[0], "--csv", "--seed", "2"]) == 0
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert [float(row["low"]), float(row["high"])] == alone["interval"]

    assert main(["price", *files]) == 2
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["problem", "call_spread", "bad", "digital"]
    assert "did you mean 'vol_min'" in lines[-1]


def test_a_cluster_that_is_not_there_fails_the_batch_once(files, capsys):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert main(["price", *files, "--scheduler", address, "--wait", "1"]) == 1
    assert capsys.readouterr().out.count("cannot connect") == 2


@pytest.mark.parametrize(
    "name",
    ["=1+1", "+A1", "-x", "@SUM(1)", "\t=x", " =x", "007", "1e5", "3/4", "MAR26", "TRUE", "'a"],
)
def test_a_name_stays_text_in_a_spreadsheet(name):
    (row,) = csv.DictReader(io.StringIO(batch_csv([Entry(name, error=InputError(name))])))
    assert row["name"] == row["error"] == "'" + name.replace("\t", r"\t")


@pytest.mark.parametrize("name", ["call spread", 'a,"b"', "2026-12-21_note", "Société", "march"])
def test_an_ordinary_name_is_left_alone(name):
    (row,) = csv.DictReader(io.StringIO(batch_csv([Entry(name, error=InputError())])))
    assert row["name"] == name


def test_a_name_cannot_drive_the_terminal():
    assert "\x1b" not in batch_text([Entry("\x1b[2J", error=InputError("\x1b[2J"))])


@pytest.mark.slow
@pytest.mark.parametrize("workers", [[], ["--workers", "2"]])
def test_an_interrupted_batch_is_continued(files, tmp_path, capsys, workers):
    (tmp_path / "long.toml").write_text(
        examples()["call_spread"] + "[solver]\nsteps = 1024\nsubsteps = 1\n"
    )
    command = ["price", files[0], "long.toml", "--json", *workers]
    process = start(*command, "--store", "night")
    wait_until((tmp_path / "night/long.zarr/coefficients/coefficients/c").exists)
    process.send_signal(signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert errors.endswith("interrupted; run the same command to continue\n")
    assert "Traceback" not in errors
    assert not list(tmp_path.glob("night/*/lock*"))
    intervals = []
    for store in (["--store", "night"], []):
        assert main([*command[:4], *store]) == 0
        intervals.append([p["interval"] for p in json.loads(capsys.readouterr().out)["problems"]])
    assert intervals[0] == intervals[1]


def test_long_names_in_any_script_get_stores_of_their_own(tmp_path):
    stem = "Структурная нота на корзину акций с защитой капитала, выпуск "
    names = [stem + "1", stem + "2", "日経平均連動債" * 10, "нота"]
    table = dualvol.price_many(
        dict.fromkeys(names, SMALL.with_solver(method="pde")), store=tmp_path
    )
    assert table.status.values.tolist() == ["finished"] * 4
    stores = sorted(each.name for each in tmp_path.iterdir())
    assert stores[0] == "%D0%BD%D0%BE%D1%82%D0%B0.zarr"
    assert [each[:4] for each in stores[1:]] == ["Стру", "Стру", "日経平均"]
