"""Compares a cluster's software with the client's, before any code is sent to it."""

import importlib
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dualvol.errors import RunError

if TYPE_CHECKING:
    import distributed

Versions = Mapping[str, str | None]  # by package; None for one that cannot be imported

_LIBRARIES = ("numpy", "scipy", "numba", "distributed")  # another release usually works


def own_versions() -> dict[str, str]:
    """These must agree: a nested function travels as bytecode, which crashes another Python."""
    return _versions_of("dualvol") | {"python": "{}.{}".format(*sys.version_info)}


def require_versions(who: str, found: Versions, wanted: Versions) -> None:
    if (difference := _difference(who, found, wanted)) is not None:
        raise RunError(f"{difference}. They must be the same on every machine")


def check_versions(client: "distributed.Client") -> str | None:
    """Asks with dask's own message, which holds no code. Returns a warning, if there is cause."""
    reported: Any = client.get_versions(packages=["dualvol", *_LIBRARIES])
    machines = {f"the worker at {name}": each for name, each in reported["workers"].items()}
    machines["the scheduler"] = reported["scheduler"]
    found = {who: _shortened(each["packages"]) for who, each in machines.items()}
    for who, versions in found.items():
        require_versions(who, versions, own_versions())
        if missing := [name for name in _LIBRARIES if versions.get(name) is None]:
            raise RunError(f"{who} cannot import {missing[0]}")
    for who, versions in found.items():
        if (difference := _difference(who, versions, _versions_of(*_LIBRARIES))) is not None:
            return f"{difference}. That may fail, or change the last digits"
    return None


def _versions_of(*packages: str) -> dict[str, str]:
    return {name: str(importlib.import_module(name).__version__) for name in packages}


def _shortened(packages: Versions) -> Versions:
    """dask gives Python's as 3.11.7.final.0."""
    return {**packages, "python": ".".join(str(packages["python"]).split(".")[:2])}


def _difference(who: str, found: Versions, wanted: Versions) -> str | None:
    differing = [name for name in wanted if found.get(name) != wanted[name]]
    if not differing:
        return None

    def listed(versions: Versions) -> str:
        named = {name.replace("python", "Python"): versions.get(name) for name in differing}
        return " and ".join(f"{name} {at}" if at else f"no {name}" for name, at in named.items())

    return f"{who} runs {listed(found)}, and the client runs {listed(wanted)}"
