import subprocess
import sys

import psutil
import pytest
import xarray as xr

import dualvol
from dualvol.clusters.local import local_client
from helpers import problem

PROBLEMS = [
    problem(training_paths=5000, policy_paths=1100),
    problem({"assets": 4, "correlation": 0.3}, training_paths=5000, dual_paths=70),
]


@pytest.mark.slow
def test_processes_give_the_numbers_of_threads_and_listen_on_loopback(price):
    expected = [price(each).drop_vars("seconds") for each in PROBLEMS]
    with local_client(3, processes=True, dashboard=True) as client:
        for each, result in zip(PROBLEMS, expected, strict=True):
            xr.testing.assert_identical(dualvol.price(each, client).drop_vars("seconds"), result)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in family for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_another_seed_gives_other_paths(price):
    first, second = (price(problem(steps=4, seed=seed)) for seed in (1, 2))
    assert not (first.policy_values == second.policy_values).all()
    assert float(first.grid_value[0]) == pytest.approx(float(second.grid_value[0]), abs=1e-3)
    assert abs(first.lower - second.lower) < 4 * (first.lower_stderr + second.lower_stderr)


def test_the_active_client_is_used(client):
    before = client.cluster.scheduler.transition_counter
    with client.as_current():
        dualvol.price(problem(steps=4))
    assert client.cluster.scheduler.transition_counter > before


@pytest.mark.parametrize("call", ["run()", "asyncio.run(as_in_a_notebook())"])
@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path, call):
    (tmp_path / "script.py").write_text(f"""
import asyncio
import dualvol

def run():
    print(dualvol.price(dualvol.Problem(**{problem(steps=4).to_dict()})).search)

async def as_in_a_notebook():
    run()

{call}
""")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("global\n", "")
