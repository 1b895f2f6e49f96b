"""The one way kernels are compiled: serial, without the GIL, and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from dualvol_engine.numerics.numba_internals import dispatcher_for

Function = TypeVar("Function", bound=Callable[..., Any])

# These let reductions use vector instructions, and leave NaN and infinity meaningful.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


def _compile(function: Function, from_python: bool, **options: Any) -> Function:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    return cast(Function, dispatcher_for(function, from_python, options))


def kernel(function: Function) -> Function:
    """Compile a function. It cannot allocate, which spares it all reference counting."""
    return _compile(function, from_python=True)


def routine(function: Function) -> Function:
    """A kernel that only other kernels may call. It compiles faster for having no Python entry."""
    return _compile(function, from_python=False)


def inlined(function: Function) -> Function:
    """A small routine, compiled into its callers so that their loops still vectorise."""
    return _compile(function, from_python=False, forceinline=True)


def unrolled(function: Function) -> Function:
    """A routine with a loop whose count is a constant at each call.

    It is inlined before it is optimised. Otherwise that loop would stay a loop, and the one around
    it would not vectorise.
    """
    return _compile(function, from_python=False, inline="always")
