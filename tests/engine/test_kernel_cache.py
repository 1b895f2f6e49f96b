"""Whatever is wrong with the cache costs only a compilation."""

import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

# Equal coefficients make a spline constant.
SCRIPT = """
import numpy as np
from dualvol_engine.numerics.splines import basis
found = basis.curve(np.pad([0.0, 1.0, 2.0], 3, mode="edge"), np.full(5, 7.0))
assert np.allclose(found.powers[:, 0], [7, 0, 0, 0])
print("loaded" if basis._expand.stats.cache_hits else "compiled")
"""
FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"


def run(cache, first="", **environment):
    environment |= {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", first + SCRIPT]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def files(cache):
    return [path for path in cache.rglob("*") if path.is_file()]


@pytest.mark.slow
def test_a_bad_file_is_compiled_again_and_replaced(tmp_path):
    assert run(tmp_path) == "compiled"
    for spoil in (lambda _: b"", lambda content: content[:-9000] + bytes(9000)):
        for path in files(tmp_path):
            path.write_bytes(spoil(path.read_bytes()))
        assert run(tmp_path) == "compiled"
    assert run(tmp_path) == "loaded"


@pytest.mark.slow
def test_another_processors_code_is_never_loaded(tmp_path):
    def code(cache):
        return max(files(cache), key=lambda path: path.stat().st_size)

    run(tmp_path / "here")
    run(tmp_path / "there", NUMBA_CPU_NAME="generic")
    shutil.copy(code(tmp_path / "there"), code(tmp_path / "here"))  # as a race for a name would
    assert run(tmp_path / "here") == "compiled"
    assert run(tmp_path / "here", NUMBA_CPU_NAME="generic") == "compiled"
    assert run(tmp_path / "here") == "loaded"


@pytest.mark.slow
def test_a_full_or_unwritable_cache_is_done_without(tmp_path):
    assert run(tmp_path, FULL) == "compiled"
    assert not files(tmp_path)
    (tmp_path / "file").touch()
    assert run(tmp_path / "file") == "compiled"


def test_only_the_tested_minor_version_of_numba_is_admitted():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (admitted,) = (
        r.specifier for r in map(Requirement, project["dependencies"]) if r.name == "numba"
    )
    major, minor = map(int, version("numba").split(".")[:2])
    assert [f"{major}.{minor + step}.9" in admitted for step in (-1, 0, 1)] == [False, True, False]
