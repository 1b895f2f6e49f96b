"""Imports run one way, from the pipeline to the engine, and the slow ones come late."""

import ast
import subprocess
import sys
from pathlib import Path

import dualvol
import dualvol_engine


def test_the_engine_imports_only_numerical_libraries():
    imported = set()
    for path in Path(dualvol_engine.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names == {
        "dualvol_engine",
        "clarabel",
        "numba",
        "numpy",
        "scipy",
        "scs",
    }


def test_reading_a_problem_imports_nothing_slow():
    code = "import sys, dualvol.cli; dualvol.Problem; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"dask", "numba", "pandas", "scipy", "xarray", "zarr"} & set(loaded)


def test_every_public_name_resolves():
    assert all(getattr(dualvol, name).__doc__ for name in dualvol.__all__)
