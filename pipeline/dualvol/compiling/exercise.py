"""Does to a sample all that a user can do to a problem, so that its kernels get compiled."""

import contextlib
import tempfile

from dualvol.analysis.run import Run, open_run
from dualvol.api import price
from dualvol.compiling.samples import samples
from dualvol.errors import InputError
from dualvol_engine.numerics.kernel_cache import failed_saves
from dualvol_engine.numerics.numba_internals import kernels_in_use


def exercise(name: str) -> tuple[dict[str, bool], list[OSError]]:
    """Returns this process's kernels so far, and what has kept any of them out of the cache."""
    with tempfile.TemporaryDirectory(prefix="dualvol-") as store:
        price(samples()[name], store=store)  # a run that is kept makes scenarios too
        with contextlib.suppress(InputError):  # not every run can be analysed
            analyse(open_run(store))
    return kernels_in_use(), failed_saves


def analyse(run: Run) -> None:
    run.evaluate()
    run.sample("policy", paths=2)
    run.sample("dual", paths=2)
    run.hedge(0.15, paths=2)
