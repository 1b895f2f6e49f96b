"""Imports of optional dependencies."""

import importlib
from types import ModuleType

from dualvol.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.split('.')[0]}, which comes with the extra {extra!r}: "
            f'run pip install ".[{extra}]" in a clone of dualvol'
        ) from None
