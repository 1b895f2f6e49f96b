"""Whole commands, from start to exit, against the first release. It is taken from git."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import dualvol
from benchmarks.common import Figure, index, timed, width
from dualvol.examples import examples

_RELEASE = "a7a7b3d"  # version 0.1
_ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Version:
    source: Path
    cache: Path  # of its kernels, which starts empty

    def price(self, *arguments: Any, best_of: int = 1) -> tuple[float, float]:
        """The seconds, and the relative width."""
        packages = os.pathsep.join(str(self.source / each) for each in ("engine", "pipeline"))
        own = {"PYTHONPATH": packages, "NUMBA_CACHE_DIR": str(self.cache)}
        environment = os.environ | own | {"PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-m", "dualvol", "price", "--json", *map(str, arguments)]

        def run() -> str:
            options = {"env": environment, "capture_output": True, "text": True}
            return subprocess.run(command, check=True, **options).stdout

        seconds, printed = min(timed(run) for _ in range(best_of))
        return seconds, width(json.loads(printed)["interval"])


def _write(problem: dualvol.Problem, path: Path, solver: str = "") -> Path:
    tables = problem.to_dict()
    market, weights = tables["market"], tables["contract"]["weights"]
    lists = [f"{key} = {market[key]}" for key in ("spot", "vol_min", "vol_max", "dividend")]
    matrix = f"correlation = {np.round(market['correlation'], 12).tolist()}"
    legs = '[{ kind = "call", strike = 95 }, { kind = "call", strike = 115, quantity = -1 }]'
    contract = ["[contract]", "maturity = 1", f"weights = {weights}", f"legs = {legs}"]
    lines = ["[market]", f"rate = {market['rate']}", *lists, matrix, *contract, "[solver]", solver]
    path.write_text("\n".join(lines))
    return path


def _against_release(what: str, ours: tuple[float, float], theirs: tuple[float, float]) -> Figure:
    form = "{:.1f} s" if "first run" in what else "{:.1f} s, {:.2%} wide"
    baseline = f"{form.format(*theirs)}: version 0.1"
    return Figure(what, form.format(*ours), baseline, f"{ours[0] / theirs[0]:.2f}× the time")


def commands() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, git = Path(scratch), ["git", "archive", _RELEASE, "engine", "pipeline"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(git, cwd=_ROOT))) as archive:
            archive.extractall(folder / "release", filter="data")
        versions = Version(_ROOT, folder / "new"), Version(folder / "release", folder / "old")
        spread = folder / "spread.toml"
        spread.write_text(examples()["call_spread"])
        first = [each.price(spread) for each in versions]
        yield _against_release("the README's call spread, first run, compiling", *first)
        later = [each.price(spread, best_of=3) for each in versions]
        yield _against_release("the README's call spread, whole command", *later)

        small = _write(index(100), folder / "small.toml", "steps = 4")
        first = [each.price(small) for each in versions]
        yield _against_release("a basket's first run, at 4 steps", *first)
        dense = _write(index(100), folder / "index.toml")
        two = [each.price(dense, "--workers", 2) for each in versions]
        yield _against_release("100 assets, dense, whole command", *two)
        one, two = versions[0].price(dense, "--workers", 1)[0], two[0][0]
        times = f"{two:.1f} s", f"{one:.1f} s: one worker", f"{one / two:.2f}× faster"
        yield Figure("the same on two workers", *times)


def second_call() -> Iterator[Figure]:
    problem = dualvol.Problem(**tomllib.loads(examples()["call_spread"]))
    methods = [problem.with_solver(method=method) for method in ("tight", "pde")]
    # In turns, so that both meet the same drift in the machine's speed.
    ours, pde = np.min([[timed(dualvol.price, m)[0] for m in methods] for _ in range(10)], axis=0)
    times = f"{ours:.2f} s", f"{pde:.2f} s: `--method pde`", f"{ours / pde:.1f}× the time"
    yield Figure("the call spread, a later call in one process", *times)
