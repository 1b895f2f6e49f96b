"""Real dualvol processes, and a run that is long enough to disturb."""

import functools
import json
import os
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import psutil

import dualvol
from dualvol.results.summary import summarise

CLUSTER = Path(__file__).parents[1] / "cluster"
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
PROBLEM = """
[market]
assets = 4
spot = 100
vol_min = 0.1
vol_max = 0.2
correlation = 0.3

[contract]
maturity = 1
legs = [{ kind = "call", strike = 90 }, { kind = "call", strike = 110, quantity = -1 }]

[solver]
steps = 72
substeps = 4
training_paths = 6144  # three blocks, so that three workers share the regression
policy_paths = 768
dual_paths = 48
"""


def write_problem(folder):
    (folder / "problem.toml").write_text(PROBLEM)
    return folder / "problem.toml"


def numbers(summary):
    return {key: value for key, value in summary.items() if key not in ("seconds", "store")}


@functools.cache
def undisturbed():
    return numbers(summarise(dualvol.price(dualvol.Problem(**tomllib.loads(PROBLEM)))))


def start(*arguments, env=None, **options):
    command = [sys.executable, "-m", "dualvol", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=ENVIRONMENT | (env or {}), **pipes, **options)


def finish(process):
    """The numbers that a `price --json` process prints."""
    out, err = process.communicate(timeout=400)
    assert process.returncode == 0, err
    return numbers(json.loads(out))


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(processes):
    addresses = set()
    for process in processes:
        try:
            addresses |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
        except psutil.NoSuchProcess:
            continue
    return addresses
