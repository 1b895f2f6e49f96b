"""All that dualvol needs of numba beyond its documented features, each with its reason.

This file is why pyproject.toml admits one minor version of numba. Before widening that range, run
tests/engine/test_kernel_cache.py and tests/pipeline/test_clusters.py.
"""

import contextlib
import functools
import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite.binding import create_new_function_pass_manager, parse_assembly
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.core.types.functions import BaseFunction

from dualvol_engine.numerics.kernel_cache import load, save, source_digest

_PYTHON_ENTRY = "_ZN7cpython"  # how numba's name for one begins
_kernels: list[Any] = []
_resolve_call = BaseFunction.get_call_type
_resolved_calls: dict[Any, Any] = {}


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
    if from_python:
        _kernels.append(dispatcher)
    return dispatcher


def kernels_in_use() -> dict[str, bool]:
    """Each that this process has run, by name and argument types, and whether it compiled it."""
    return {
        f"{each.py_func.__module__}.{each.__name__}{types}": types in each.stats.cache_misses
        for each in _kernels
        for types in each.signatures
    }


@contextlib.contextmanager
def dry_run() -> Iterator[dict[tuple[Any, Any], None]]:
    """Every kernel does nothing, and returns zero. Gives each that is called, with its arguments'
    types, in order. None may run on what this leaves, since kernels check no index."""
    calls: dict[tuple[Any, Any], None] = {}

    def note(kernel: Any, *arguments: Any) -> Callable[..., int]:
        calls[kernel, tuple(map(kernel.typeof_pyval, arguments))] = None
        return lambda *_: 0

    kernels = list(_kernels)
    for each in kernels:
        each._reset_overloads()
        each._compile_for_args = functools.partial(note, each)
    try:
        yield calls
    finally:
        for each in kernels:
            del each._compile_for_args


def processor() -> str:
    """LLVM's name for the one that kernels are compiled for."""
    return str(cpu_target.target_context.codegen().magic_tuple()[1])


def has_feature(name: str) -> bool:
    """Whether that processor has LLVM's feature of this name. The cache goes by the same list."""
    return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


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
            bare = cres._replace(type_annotation="")  # a listing for people, and slow to print
            save(self._key(sig, cres.codegen), dumps(bare._reduce()))

    def _key(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__
        source = self._module, self._name, source_digest(self._module)
        return repr((source, signature, codegen.magic_tuple(), versions))


class _Library(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """numba would build a pipeline for each declaration too."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if function.is_declaration:
                continue
            if function.name.startswith(_PYTHON_ENTRY):
                self._tidy(function)
            else:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _tidy(self, entry: Any) -> None:
        """A kernel's entry from Python only unpacks its arguments, and is often the longer of the
        two. With no more passes than these it compiles in a third of the time."""
        passes = create_new_function_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(entry, self._codegen._pass_builder())
        entry.add_function_attribute("noinline")  # which LLVM asks for with the next
        entry.add_function_attribute("optnone")


class _PrivateLibrary(_Library):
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


class _LinkedLibrary(_Library):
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
        with _remembering_calls(), _without_collections():
            return super().compile_extra(func)


class _RoutineCompiler(_KernelCompiler):
    library = _LinkedLibrary


@contextlib.contextmanager
def _remembering_calls() -> Iterator[None]:
    """numba searches its templates anew for every `a + b`, in every round of typing and again in
    lowering. Its compiler's lock is held here, so nobody else's functions are affected."""
    before = BaseFunction.get_call_type
    BaseFunction.get_call_type = _remembered_call  # type: ignore[method-assign]
    try:
        yield
    finally:
        BaseFunction.get_call_type = before  # type: ignore[method-assign]


def _remembered_call(self: Any, context: Any, args: Any, kws: Any) -> Any:
    """Only for built-in code. An `overload` is compiled with its caller's options."""
    if kws:
        return _resolve_call(self, context, args, kws)
    key = id(self), *args
    if key in _resolved_calls:
        signature = _resolved_calls[key][0]
        self._impl_keys[signature.args] = self.typing_key
        return signature
    signature = _resolve_call(self, context, args, kws)
    if self.get_impl_key(signature) is self.typing_key:
        _resolved_calls[key] = signature, self  # which keeps its id from being used again
    return signature


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and each collection would visit all that live."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
