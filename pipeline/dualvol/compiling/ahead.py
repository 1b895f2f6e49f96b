"""A first run's head start: a second process compiles its bounds' kernels while it regresses.

The two share only the cache, so the run never waits for the other, nor minds if it fails.
"""

import contextlib
import functools
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from dualvol.problem.spec import PricingSpec
from dualvol_engine.numerics import kernel_cache


@contextlib.contextmanager
def compiling_ahead(spec: PricingSpec) -> Iterator[None]:
    """It starts at the first kernel that the cache lacks, or at once if the cache is empty."""
    with contextlib.ExitStack() as scope:
        start = functools.cache(lambda: _start(spec, scope))
        if kernel_cache.is_empty():
            start()

        from dualvol.passes.compiling import on_compiling

        with on_compiling(start):
            yield


def _start(spec: PricingSpec, scope: contextlib.ExitStack) -> None:
    from dask.system import CPU_COUNT

    if CPU_COUNT < 2:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryFile() as parcel:
        kernel_cache.try_writing()
        pickle.dump(spec, parcel)
        parcel.seek(0)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "dualvol.compiling.rehearsal"],
            stdin=parcel,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        scope.callback(process.wait)
        scope.callback(process.kill)
