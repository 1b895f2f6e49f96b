"""`dualvol compile`."""

import concurrent.futures
import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from typing import NoReturn

from dualvol.errors import InputError, RunError
from dualvol.problem.labels import printable
from dualvol_engine.numerics import kernel_cache

_MOST_PROCESSES = 8  # by default: each takes up to 1 GB, and more would compile the same kernels
_COLLECTION_THRESHOLD = 200_000  # objects, as in the command's own process


def compile_everything(workers: int | None) -> str:
    """Returns what was done, in words."""
    started = time.perf_counter()
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"--workers: must be between 1 and 1,024, not {workers}")
    try:
        kernel_cache.try_writing()
    except OSError as error:
        _cannot_write(error)
    compiled = _compile_samples(workers)

    from dualvol_engine.numerics.numba_internals import processor

    fresh = sum(compiled.values())
    rows = {
        "cache": printable(str(kernel_cache.folder().absolute())),
        "processor": processor(),
        "kernels": f"{fresh} compiled, {len(compiled) - fresh} there already",
        "time": f"{time.perf_counter() - started:.0f} s",
    }
    return "\n".join(f"{name:<11}{text}" for name, text in rows.items())


def _compile_samples(workers: int | None) -> dict[str, bool]:
    """For each kernel, whether it had to be compiled."""
    from dask.system import CPU_COUNT

    from dualvol.compiling.samples import samples

    names = list(samples())
    compiled: dict[str, bool] = {}
    with _processes(min(workers or min(CPU_COUNT, _MOST_PROCESSES), len(names))) as pool:
        futures = {pool.submit(_exercise, name): name for name in names}
        for done, future in enumerate(concurrent.futures.as_completed(futures), start=1):
            for kernel, is_fresh in _kernels_of(future, futures[future]).items():
                compiled[kernel] = is_fresh or compiled.get(kernel, False)
            print(f"{done:>2} of {len(names)}: {futures[future]}", file=sys.stderr, flush=True)
    return compiled


def _kernels_of(future: concurrent.futures.Future, sample: str) -> dict[str, bool]:
    try:
        kernels, failed_saves = future.result()
    except concurrent.futures.BrokenExecutor:
        raise RunError("a process died, perhaps for lack of memory; try --workers 1") from None
    except (RunError, OSError) as error:
        raise RunError(f"the sample for {sample} failed: {error}") from None
    if failed_saves:
        _cannot_write(failed_saves[0])
    return dict(kernels)


@contextlib.contextmanager
def _processes(count: int) -> Iterator[concurrent.futures.Executor]:
    """Threads would not do: numba compiles one function at a time in each process."""
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory(prefix="dualvol-", ignore_cleanup_errors=True) as scratch,
        concurrent.futures.ProcessPoolExecutor(count, context, _prepare, (scratch,)) as pool,
    ):
        try:
            yield pool
        except BaseException:  # the pool would wait for every sample
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise


def _prepare(scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group
    gc.set_threshold(_COLLECTION_THRESHOLD)
    tempfile.tempdir = scratch  # so that a process that is killed leaves no store behind
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """If that is killed, the pool's processes would wait for work for ever."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _exercise(name: str) -> tuple[dict[str, bool], list[OSError]]:
    """Only the processes that do the work wait for its imports."""
    from dualvol.compiling.exercise import exercise

    return exercise(name)


def _cannot_write(error: OSError) -> NoReturn:
    raise RunError(
        f"the cache {printable(str(kernel_cache.folder()))} cannot be written ({error.strerror}). "
        "Set NUMBA_CACHE_DIR to a folder that can"
    ) from None
