"""All that dualvol needs of numba beyond its documented features, each with its reason.

This file is why pyproject.toml admits one minor version of numba. Before widening that range, run
tests/engine/test_kernel_cache.py and tests/pipeline/test_clusters.py.
"""

import pickle
import sys
from collections.abc import Callable
from typing import Any

import numba
from llvmlite.binding import parse_assembly
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps

from dualvol_engine.numerics.kernel_cache import load, save, source_digest


def dispatcher_for(function: Callable[..., Any], from_python: bool, options: dict[str, Any]) -> Any:
    jit: Any = numba.njit
    dispatcher = jit(
        pipeline_class=_KernelCompiler if from_python else _RoutineCompiler,
        _nrt=False,  # no allocation, and so no reference counts in inner loops
        no_cfunc_wrapper=True,  # entry points that are not needed take long to compile
        no_cpython_wrapper=not from_python,
        **options,
    )(function)
    dispatcher._cache = _Cache(function)
    # Without this, each constant argument at a call would compile another version.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return dispatcher


class _Cache(NullCache):
    """In place of `cache=True`, which ignores edits to callees in other files, raises on a bad or
    unwritable file, and numbers files without a lock, so that two processors' code can swap."""

    def __init__(self, function: Callable[..., Any]) -> None:
        assert function.__closure__ is None, "the source must decide the machine code"
        self._module = function.__module__
        self._name = function.__qualname__

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = load(self._key(sig, target_context.codegen()))
        if content is None:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # those are addresses in this process
            save(self._key(sig, cres.codegen), dumps(cres._reduce()))

    def _key(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__
        source = self._module, self._name, source_digest(self._module)
        return repr((source, signature, codegen.magic_tuple(), versions))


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


class _LinkedLibrary(JITCodeLibrary):
    """A routine's code, which is only linked into its callers and optimised there.

    Optimising it and making machine code of it as well would take a fifth of the time to compile.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        whole = self._get_module_for_linking()
        self._finalized = False
        # numba sets a pointer to each function's environment, so those must exist.
        pointers = [str(each) for each in whole.global_variables if each.linkage.name == "common"]
        self._final_module = parse_assembly("\n".join(pointers))
        self._final_module.triple, self._final_module.data_layout = whole.triple, whole.data_layout
        super()._finalize_final_module()


class _KernelCompiler(Compiler):
    library: type[JITCodeLibrary] = _PrivateLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _RoutineCompiler(_KernelCompiler):
    library = _LinkedLibrary
