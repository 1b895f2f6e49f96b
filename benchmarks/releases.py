"""Runs whole commands of this tree, or of the last release, which is taken from git."""

import contextlib
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import timed, width

RELEASE = "version 0.2"
_COMMIT = "20f577d"
ROOT = Path(__file__).parents[1]


class Command(NamedTuple):
    seconds: float
    processor_seconds: float  # with its workers'
    interval: list[float]

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {width(self.interval):.3%} wide"


@dataclass(frozen=True)
class Version:
    source: Path
    cache: Path | None = None  # of its kernels; by default the user's own

    def price(self, *arguments: Any) -> Command:
        packages = os.pathsep.join(str(self.source / each) for each in ("engine", "pipeline"))
        environment = os.environ | {"PYTHONPATH": packages, "PYTHONDONTWRITEBYTECODE": ""}
        if self.cache is not None:
            environment["NUMBA_CACHE_DIR"] = str(self.cache)
        command = [sys.executable, "-m", "dualvol", "price", "--json", *map(str, arguments)]
        options = {"env": environment, "capture_output": True, "text": True, "check": True}
        before = _processor_seconds()
        seconds, done = timed(lambda: subprocess.run(command, **options))
        return Command(seconds, _processor_seconds() - before, json.loads(done.stdout)["interval"])

    def warm(self, problem: Path, scratch: Path) -> None:
        """Compiles the kernels that a problem needs, which must name no other file."""
        small = scratch / "small.toml"
        sizes = "steps = 8\npolicy_paths = 32\ndual_paths = 16\n"
        small.write_text(f"{problem.read_text()}\n[solver]\n{sizes}")
        self.price(small)


def _processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


@contextlib.contextmanager
def released() -> Iterator[Path]:
    """A scratch folder with the release's source, and its bytecode."""
    git = ["git", "archive", _COMMIT, "engine", "pipeline"]
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(git, cwd=ROOT))) as archive:
            archive.extractall(scratch, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-qq", scratch], check=True)
        yield Path(scratch)


def written(tables: dict[str, dict[str, Any]], path: Path) -> Path:
    """A problem file."""
    lines = []
    for name, table in tables.items():
        keys = (f"{key} = {_toml(value)}" for key, value in table.items() if value is not None)
        lines += [f"[{name}]", *keys]
    path.write_text("\n".join(lines))
    return path


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value.item() if isinstance(value, np.generic) else value)
