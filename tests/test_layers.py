"""Imports run one way, from the pipeline to the engine, and the slow ones come late."""

import ast
import collections
import graphlib
import importlib
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import dualvol
import dualvol_engine
from dualvol_engine.bases.basis import Basis
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.observations import Observation
from dualvol_engine.duals.dual import Dual
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.process import Process
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.steps.stepper import Stepper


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


def package_of(module):
    """The engine's or the pipeline's folder or file that it is in."""
    return ".".join(module.split(".")[:2])


def test_no_packages_import_each_other():
    graph = collections.defaultdict(set)
    for module, imported in imports_by_module().items():
        graph[package_of(module)] |= set(map(package_of, imported)) - {package_of(module)}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


ENGINE_LAYERS = [
    "numerics",
    "market",
    "contracts",
    "trades",
    "processes",
    "bases",
    "martingales",
    "policies",
    "steps",
    "duals",
    "schemes",
    "hedging",
    "books",
    "reference",
]


def engine_imports():
    """Pairs of modules, without the package's name."""
    return [
        (module.partition(".")[2], each.partition(".")[2])
        for module, imported in imports_by_module().items()
        if module.startswith("dualvol_engine")
        for each in imported
    ]


def layer(module):
    return ENGINE_LAYERS.index(module.split(".")[0])


def test_each_layer_of_the_engine_imports_only_those_before_it():
    assert not [pair for pair in engine_imports() if layer(pair[0]) < layer(pair[1])]


def concrete_modules(*bases):
    """Those that define a class which derives from any of the bases and can be built."""
    found = set()
    for info in pkgutil.walk_packages(dualvol_engine.__path__, "dualvol_engine."):
        for _, each in inspect.getmembers(importlib.import_module(info.name), inspect.isclass):
            if set(bases) & set(each.__mro__) and not inspect.isabstract(each):
                found.add(each.__module__)
    return found


def test_no_method_knows_a_concrete_contract():
    concrete = {each.partition(".")[2] for each in concrete_modules(Contract, Observation)}
    assert {"contracts.options", "contracts.autocall", "contracts.hedged"} <= concrete
    methods = [pair for pair in engine_imports() if layer(pair[0]) > layer("contracts")]
    assert not [pair for pair in methods if pair[1] in concrete]


def test_no_pass_knows_a_concrete_method():
    protocols = {"schemes.scheme", "schemes.recipe", "schemes.allowance", "duals.dual"}
    concrete = concrete_modules(Scheme, Stepper, Process, Basis, Martingale, Policy, Dual)
    assert "dualvol_engine.schemes.trade_scheme" in concrete
    assert not {f"dualvol_engine.{each}" for each in protocols} & concrete
    for module, imported in imports_by_module().items():
        if package_of(module) in ("dualvol.passes", "dualvol.store"):
            own = {each.partition(".")[2] for each in imported if each.startswith("dualvol_engine")}
            assert {each for each in own if not each.startswith("numerics")} <= protocols, module
