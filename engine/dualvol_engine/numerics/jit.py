"""The one way kernels are compiled: serial, without the GIL, and cached on disk.

numba's own cache ignores edits to callees in other files and raises when it has no writable
folder. So each module is cached under a digest of every engine file it imports, and is simply
not cached where nothing is writable.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGES = Path(__file__).parents[2]
# These let reductions use vector instructions, and leave NaN and infinity meaningful.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


@functools.cache
def _digest(module: str) -> str:
    source = _PACKAGES.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")
    imported = re.findall(r"^from (dualvol_engine\.[\w.]+) import", source, re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_digest, imported)]).encode()).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "dualvol")
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


class _PrivateLibrary(JITCodeLibrary):
    """Machine code that calls its own copies of its callees.

    numba optimises a copy of a callee for each caller, and then runs whichever copy the process
    loaded first. Copies round differently, so results would depend on the order of tasks.
    """

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # cached now, while callers can still share its symbols
        self._finalized = False
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _PrivateLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def _compile(function: Function, **options: Any) -> Function:
    root = _cache_root()
    config: Any = numba.config
    previous = config.CACHE_DIR
    if root is not None:
        config.CACHE_DIR = str(root / _digest(function.__module__))
    try:
        compiler = cast(Any, numba.njit)(
            cache=root is not None,
            nogil=True,
            fastmath=_FAST_MATH,
            error_model="numpy",
            no_cfunc_wrapper=True,
            _nrt=False,
            pipeline_class=_Compiler,
            **options,
        )
        dispatcher = compiler(function)
    finally:
        config.CACHE_DIR = previous
    # Without this, each constant argument at a call would compile another version.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function. It cannot allocate, which spares it all reference counting."""
    return _compile(function)


def routine(function: Function) -> Function:
    """A kernel that only other kernels may call. It compiles faster for having no Python entry."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A small routine, compiled into its callers so that their loops still vectorise."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def unrolled(function: Function) -> Function:
    """A routine with a loop whose count is a constant at each call.

    It is inlined before it is optimised. Otherwise that loop would stay a loop, and the one around
    it would not vectorise.
    """
    return _compile(function, no_cpython_wrapper=True, inline="always")
