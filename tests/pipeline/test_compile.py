"""Compiling ahead: `dualvol compile`, and the head start of a first run."""

import ast
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dualvol_engine
from dualvol import Problem
from dualvol.cli import main
from dualvol.compiling.samples import samples
from dualvol.examples import examples
from dualvol.problem.spec import spec_of
from dualvol_engine.schemes.routes import ROUTES, route_for
from helpers import problem, trade_of

ENGINE = Path(dualvol_engine.__file__).parent
TESTS = Path(__file__).parents[1]


def declared_kernels():
    """From the source, so that a new one is counted without being listed anywhere."""
    return {
        (".".join(path.relative_to(ENGINE.parent).with_suffix("").parts), node.name)
        for path in ENGINE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if "kernel" in map(ast.unparse, getattr(node, "decorator_list", []))
    }


def cached(cache):
    """The module, name and argument types of each function. A file begins with a checksum."""
    found = [pickle.loads(path.read_bytes()[32:])[1] for path in cache.glob("dualvol/*.kernel")]
    return {(each.modname, each.qualname, str(each.argtypes)) for each in found}


def python(cache, *arguments, **options):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def test_every_route_has_a_sample():
    trades = [trade_of(each) for each in samples().values() if isinstance(each, Problem)]
    assert {route_for(each).name for each in trades} == {route.name for route in ROUTES}


def test_kernels_are_made_only_by_the_decorators_that_cache_them():
    pattern = re.compile(r"\b(n?jit|vectorize|guvectorize|cfunc)\b(?! import)")
    using = {path.name for path in ENGINE.rglob("*.py") if pattern.search(path.read_text())}
    assert using == {"numba_internals.py"}


def test_a_cache_that_cannot_be_written_is_refused_at_once(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    assert main(["compile"]) == 1
    printed = capsys.readouterr()
    assert f"the cache {tmp_path}/file/dualvol cannot be written (Not a directory)" in printed.err
    assert not printed.out


def test_a_bad_count_of_workers_is_bad_input(capsys):
    assert main(["compile", "--workers", "0"]) == 2
    assert "--workers: must be" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.exhaustive
def test_after_compile_no_kernel_is_left_and_no_run_compiles(tmp_path):
    """If this fails, pipeline/dualvol/compiling/samples.py needs another problem."""
    said = python(tmp_path, "-m", "dualvol", "compile")
    declared = declared_kernels()
    compiled = {each for each in cached(tmp_path) if each[:2] in declared}
    assert len(declared) > 40
    assert not declared - {each[:2] for each in compiled}
    assert f"{tmp_path}/dualvol" in said
    assert f"{len(compiled)} compiled, 0 there already" in said

    before = cached(tmp_path)
    compiling = python(tmp_path, TESTS / "later_runs.py")
    assert not compiling, cached(tmp_path) - before


@pytest.mark.slow
def test_the_rehearsal_compiles_the_kernels_of_a_run_and_no_others(tmp_path):
    python(tmp_path, "-m", "dualvol.compiling.rehearsal", input=pickle.dumps(spec_of(problem())))
    rehearsed = cached(tmp_path)
    (tmp_path / "spread.toml").write_text(examples()["call_spread"] + "[solver]\nsteps = 16\n")
    script = (
        f"import dualvol; dualvol.price({str(tmp_path / 'spread.toml')!r})\n"
        "from dualvol_engine.numerics.numba_internals import kernels_in_use\n"
        "print(len(kernels_in_use()), sum(kernels_in_use().values()))"
    )
    used, compiled = map(int, python(tmp_path, "-c", script).split())
    declared = declared_kernels()
    assert compiled == 0
    assert used == sum(each[:2] in declared for each in rehearsed)
