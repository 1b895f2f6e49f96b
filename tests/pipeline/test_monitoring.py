"""The time left, the bounds so far and the scheduler's board, on a clock that the tests move."""

import heapq
import json
import re
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from dualvol.cli import main
from dualvol.monitoring import board, harmless, metrics, stored
from dualvol.monitoring.board import Board
from dualvol.monitoring.estimate import Estimate
from dualvol.monitoring.pace import in_words
from dualvol.monitoring.passes import Cost
from dualvol.monitoring.reporter import Reporter, page_link
from dualvol.monitoring.track import Track
from dualvol.passes.progress import Progress
from dualvol.pricing.workers import Setting, Workers
from dualvol.problem.spec import spec_of
from dualvol.results.dataset import mean_and_error
from dualvol.store.layout import claim
from dualvol.store.location import Location
from helpers import problem
from processes import wait_until

PATHS = {"policy": 64, "dual": 64}
COSTS = {
    "regress": Cost(96, work=96, step=32, crew=2),
    "dual": Cost(8, work=80),
    "policy": Cost(4, work=8),
}


class Clock:
    now = 1000.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


def started(clock, workers=1, given=None, shown=False):
    progress = Progress(shown)
    progress.track = Track("run", given and spec_of(given), clock=clock)
    progress.track.capacity = workers
    progress.track.start()
    return progress


def compute(progress, seconds, units=1):
    progress.track.clock.now += seconds
    progress.advance(units, computed=True)


@pytest.mark.parametrize(("workers", "tasks"), [(1, 5), (4, 10), (100, 250), (8, 3)])
def test_equal_tasks_give_the_exact_time_left_from_the_first_that_ends(clock, workers, tasks):
    progress = started(clock, workers)
    ends = [clock.now + 10 * (1 + task // workers) for task in range(tasks)]
    with progress.phase("scenarios", tasks):
        assert progress.track.seconds_left() is None
        for end in ends:
            compute(progress, end - clock.now)
            overdue = 1.0  # a task that is due now is given a tenth more
            assert 0 <= progress.track.seconds_left() - (ends[-1] - end) <= overdue


def test_uneven_tasks_give_about_the_time_left(clock):
    lanes = [clock.now] * 16
    ends = []
    for seconds in np.random.default_rng(0).uniform(5, 15, 320):
        ends.append(heapq.heappop(lanes) + seconds)
        heapq.heappush(lanes, ends[-1])
    progress = started(clock, 16)
    with progress.phase("dual", len(ends)):
        for done, end in enumerate(sorted(ends)[:200]):
            compute(progress, end - clock.now)
            if done > 48:
                assert progress.track.seconds_left() == pytest.approx(max(ends) - end, rel=0.2)


def test_the_time_left_falls_between_tasks_and_is_never_nothing(clock):
    progress = started(clock)
    with progress.phase("dual", 2):
        compute(progress, 10)
        clock.now += 4
        assert progress.track.seconds_left() == 6
        clock.now += 100
        assert progress.track.seconds_left() == pytest.approx(10.4)  # a tenth of its age


def test_resumed_work_does_not_set_the_pace(clock):
    progress = started(clock)
    with progress.phase("dual", 100):
        progress.advance(90)
        assert progress.track.seconds_left() is None
        compute(progress, 10)
        assert progress.track.seconds_left() == 90


@pytest.mark.parametrize("said", ["before the pass", "in the pass", "never"])
def test_compiling_does_not_set_the_pace(clock, said):
    progress = started(clock, workers=2)
    if said == "before the pass":
        progress.compiling()
    with progress.phase("dual", 12):
        if said == "in the pass":
            clock.now += 1
            progress.compiling()
        compute(progress, 60)
        compute(progress, 0)
        assert (progress.track.seconds_left() is None) == (said != "never")
        compute(progress, 2)
        compute(progress, 0)
        assert progress.track.seconds_left() == 8


def test_a_wait_for_workers_does_not_set_the_pace(clock):
    progress = started(clock)
    with progress.phase("dual", 6):
        compute(progress, 3)
        compute(progress, 3)
        clock.now += 600
        progress.disturbed()
        compute(progress, 3)
        assert progress.track.seconds_left() == 9


@pytest.mark.parametrize(
    ("changes", "later"),
    [({}, 0), ({"contract": {"side": "both"}}, 1), ({"tolerance": 0.1}, 0)],
    ids=["one side", "both", "a round"],
)
def test_later_passes_and_sides_are_forecast_at_the_measured_speed(clock, changes, later):
    progress = started(clock, workers=4, given=problem(**changes))
    track = progress.track
    with track.stage("bid", None):
        track.expect(COSTS, PATHS)
        with progress.phase("regress", 96):
            compute(progress, 16, units=32)  # two workers did 32 of work: a second for each
            dual = 2 * 10  # two waves
            policy = 2
            assert track.pass_seconds_left() == 32
            assert track.seconds_left() == 32 + dual + policy + later * (48 + dual + policy)


def test_the_bar_has_the_time_left_until_its_pass_ends(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress = started(clock, workers=4, shown=True)
    progress.track.expect(COSTS, PATHS)
    with progress.phase("regress", 96):
        compute(progress, 160, units=32)
        line = capsys.readouterr().err.split("\r")[-1].removesuffix("\x1b[K")
        assert line.endswith(" s, 6 min left (run: 9 min)")
        assert len(line) < 80
    assert re.search(r"100% +[\d.]+ s\n$", capsys.readouterr().err)
    assert [in_words(each) for each in (0.2, 99, 100, 9000)] == ["1 s", "99 s", "2 min", "2.5 h"]


def test_a_bound_so_far_is_the_mean_and_error_of_its_paths():
    prices = np.random.default_rng(0).normal(1e6, 1e-3, 5000)
    estimate = Estimate(len(prices))
    for block in (0, 1, 1, 2, 3, 4):
        estimate.add(block, prices[1000 * block : 1000 * (block + 1)])
    history = estimate.figures()["history"]
    assert 40 < len(history) < 50
    assert history[-1][0] == len(prices)
    for count, mean, error in history:
        expected = mean_and_error(prices[:count])
        assert (mean - expected[0], error) == pytest.approx((0, expected[1]), abs=1e-9)


@pytest.mark.parametrize(("sign", "lower", "upper"), [(1, 7, 15), (-1, -5, 3)])
def test_each_pass_gives_its_own_bound_with_the_hedges_cost(sign, lower, upper):
    track = Track()
    with track.stage("ask", None, sign, hedge_cost=5.0):
        track.expect(COSTS, PATHS)
        track.sampler("policy")(0, np.array([1.0, 3.0]))
        track.sampler("dual")(0, np.array([9.0, 11.0]))
    (stage,) = track.figures()["stages"]
    assert (stage["lower"]["value"], stage["upper"]["value"]) == (lower, upper)


def report(to, client, name, ended=False):
    track = Track(name)
    track.start()
    if ended:
        track.end(None)
    to.report(track.id, client, {track.state: 1}, [json.dumps(track.figures())])


def states(of):
    return {run["name"]: run["state"] for run in of.summaries()}


def test_the_runs_of_a_client_that_is_gone_or_silent_are_lost(clock):
    found = Board(clock)
    report(found, "gone", "ended", ended=True)
    report(found, "gone", "abandoned")
    report(found, "frozen", "silent")
    found.lose("gone")
    assert states(found) == {"ended": "finished", "abandoned": "lost", "silent": "running"}
    clock.now += 61
    report(found, "alive", "new")
    assert (states(found)["silent"], states(found)["new"]) == ("lost", "running")
    assert (found.counts()["lost"], found.counts()["running"]) == (2, 1)


def test_the_board_forgets_ended_runs_first(clock, monkeypatch):
    monkeypatch.setattr(board, "_RUNS", 5)
    found = Board(clock)
    report(found, "patient", "long")
    for number in range(50):
        report(found, f"client {number}", str(number), ended=True)
    assert list(states(found)) == ["long", "46", "47", "48", "49"]
    assert sum(found.counts().values()) == 5


def test_the_largest_run_fits_on_the_board():
    track = Track("\ud800" + "語" * 10_000, spec_of(problem({"names": ["語" * 10_000]})))
    values = np.random.default_rng(0).normal(size=64 * 48) * 1e-5
    for _ in range(40):
        with track.stage("ask", "with hedges, without default"):
            track.expect(COSTS, dict.fromkeys(PATHS, len(values)))
            for name in PATHS:
                track.sampler(name)(0, values)
    found = Board()
    found.report("source", "client", {}, [json.dumps(track.figures())])
    assert found.detail(track.id)["stages"][-1]["number"] == 40
    assert 'problem="\\\\ud800語' in metrics.exposition(found).decode()


def test_the_manual_lists_every_metric():
    page = (Path(__file__).parents[2] / "docs/monitoring.md").read_text()
    served = re.findall(r"# TYPE (\w+)", metrics.exposition(Board()).decode())
    assert re.findall(r"^\| `(dualvol_\w+)`", page, re.MULTILINE) == served


@pytest.mark.parametrize(
    ("dashboard", "path", "link"),
    [
        ("http://a:1/status", "/dualvol", "http://a:1/dualvol"),
        ("http://a:1/status", "/team/dualvol", "http://a:1/team/dualvol"),
        ("http://a:1/team/status", "/team/dualvol", "http://a:1/team/dualvol"),
        ("/user/me/proxy/8787/status", "/dualvol", "/user/me/proxy/8787/dualvol"),
        ("https://me:secret@a/status?token=secret", "/dualvol", "https://a/dualvol"),
    ],
)
def test_the_pages_link(dashboard, path, link):
    assert page_link(dashboard, path) == link


def test_a_scheduler_that_never_answers_does_not_hold_a_run(monkeypatch):
    class Deaf:
        status = "running"

        def register_plugin(self, plugin):
            asked.set()
            over.wait()
            raise OSError

    asked = threading.Event()
    over = threading.Event()
    monkeypatch.setattr(harmless, "PATIENCE", 0.01)
    with Reporter(Deaf(), [Track()]).reporting():
        pass
    assert asked.wait(60)
    over.set()


@pytest.fixture
def lock(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_INTERVAL", 0.01)
    with claim(Location.parse(tmp_path), None, spec_of(problem()).tables()) as held:
        yield held


def show(store, capsys, *options):
    assert main(["show", str(store), *options]) == 0
    return capsys.readouterr().out


def test_show_has_the_time_left_of_the_live_run_only(clock, lock, tmp_path, capsys):
    progress = started(clock, workers=4)
    progress.track.expect(COSTS, PATHS)
    file = tmp_path / "progress.json"
    with progress.phase("regress", 96):
        compute(progress, 16, units=32)
        with stored.keeping_progress(lock, progress.track):
            wait_until(file.exists)
            written = json.loads(file.read_text())
            found = json.loads(show(tmp_path, capsys, "--json"))
            text = show(tmp_path, capsys)
    assert found["seconds_left"] == 54
    assert found["pass"] == {"name": "regress", "done": 32, "total": 96, "seconds_left": 32}
    assert re.search(r"regress: 33%, 32 s left\ntime left +about 54 s", text)
    assert not file.exists()

    changes = {"token": "an earlier run's"}, {"seconds_left": "soon"}, {"seconds_left": 1e999}
    for content in ["", "[]", *(json.dumps(written | each) for each in changes)]:
        file.write_text(content)
        assert "not yet known" in show(tmp_path, capsys)
    with stored.keeping_progress(lock, progress.track):
        pass
    assert not file.exists()


def test_a_pass_that_runs_without_the_driver_is_tracked(lock, tmp_path):
    progress = Progress(False)
    with Workers(Setting(None, progress)) as workers:
        workers.runner(SimpleNamespace(lock=lock), progress)
        with progress.phase("scenarios", 4):
            progress.advance(1)
            wait_until(lambda: (stored.stored_progress(lock.location) or {}).get("pass"))
    (figures,) = (each.figures() for each in workers.tracks)
    assert (figures["name"], figures["state"]) == (tmp_path.name, "finished")
    assert [each["name"] for each in figures["stages"][0]["passes"]] == ["scenarios"]
