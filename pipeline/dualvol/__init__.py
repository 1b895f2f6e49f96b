"""Price bounds under uncertain volatility. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dualvol.analysis.run import Run, open_run
    from dualvol.api import price, price_many
    from dualvol.errors import InputError, RunError
    from dualvol.inputs.problem import Problem
    from dualvol.problem.control import ControlProblem
    from dualvol.problem.payoff import Payoff

__version__ = "0.3.0"
__all__ = [
    "ControlProblem",
    "InputError",
    "Payoff",
    "Problem",
    "Run",
    "RunError",
    "open_run",
    "price",
    "price_many",
]

# Imported on first use, so that `--help` and input errors do not wait for dask and numba.
_HOMES = {
    "ControlProblem": "problem.control",
    "InputError": "errors",
    "Payoff": "problem.payoff",
    "Problem": "inputs.problem",
    "Run": "analysis.run",
    "RunError": "errors",
    "open_run": "analysis.run",
    "price": "api",
    "price_many": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dualvol' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dualvol.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
