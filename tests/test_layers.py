"""Imports run one way, from the pipeline to the engine, and the slow ones come late."""

import ast
import graphlib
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
        "llvmlite",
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


def imports_by_module():
    """The project's own, wherever in a file they stand."""
    found = {}
    for package in (dualvol, dualvol_engine):
        root = Path(package.__file__).parent
        for path in root.rglob("*.py"):
            nodes = [
                n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
            ]
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            found[name] = {node.module for node in nodes if node.module.startswith("dualvol")}
    return found


def test_no_modules_import_each_other():
    imports = imports_by_module()
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(imports)


def test_contracts_and_markets_know_no_scheme_and_no_scheme_knows_the_autocallable():
    for module, imported in imports_by_module().items():
        if module.startswith("dualvol_engine.schemes"):
            assert "dualvol_engine.contracts.autocall" not in imported, module
        elif module.startswith("dualvol_engine"):
            assert not any(".schemes" in each for each in imported), module
