"""Price bounds under uncertain volatility. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dualvol.api import price, price_many
    from dualvol.errors import InputError, RunError
    from dualvol.problem.control import ControlProblem
    from dualvol.problem.payoff import Payoff
    from dualvol.problem.problem import Problem
    from dualvol.run import Run, open_run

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
    "Problem": "problem.problem",
    "Run": "run",
    "RunError": "errors",
    "open_run": "run",
    "price": "api",
    "price_many": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dualvol' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dualvol.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
