"""Prices a book's runs side by side, each in its own store inside the book's."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import xarray as xr

from dualvol.books.alone import Run, black_value, store_name
from dualvol.errors import InputError, RunError
from dualvol.monitoring.passes import Cost
from dualvol.passes.progress import Aside, Progress
from dualvol.passes.regress import load_coefficients
from dualvol.pricing.books.figures import Figures
from dualvol.pricing.pricer import Pricer
from dualvol.pricing.side_by_side import side_by_side
from dualvol.problem.labels import printable
from dualvol.problem.spec import PricingSpec
from dualvol.store.location import Location
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Scheme

# From a problem, its store, what it shows and the scope of its locks: its result, and its pricer.
Price = Callable[[PricingSpec, Location, Progress, contextlib.ExitStack], tuple[xr.Dataset, Pricer]]


@dataclass(frozen=True)
class Priced:
    store: str  # its name, inside the book's
    passes: str  # the same for the one that has its fit, which may be inside that
    result: xr.Dataset
    fit: tuple[Scheme, Floats] | None  # if its policy is to be followed


class Runs:
    """A run that is asked for twice is priced once."""

    def __init__(self, pricer: Pricer, price: Price, location: Location, assets: int) -> None:
        self.pricer = pricer
        self._price = price
        self._location = location
        self._assets = assets
        self._names = dict[int, tuple[PricingSpec, str]]()
        self.priced = dict[str, Priced]()

    def price(self, followed: Sequence[Run], others: Iterable[Run] = ()) -> None:
        """`followed` are those whose policies are needed. The others may have a formula."""
        wanted = {self._name(run): (run, True) for run in followed}
        for run in others:
            if black_value(run) is None:
                wanted.setdefault(self._name(run), (run, False))
        calls = [
            functools.partial(self._run, name, *each)
            for name, each in sorted(wanted.items(), key=lambda item: -len(item[1][0].assets))
            if name not in self.priced
        ]
        progress = self.pricer.progress
        progress.track.expect({"runs": Cost(len(calls))})
        ended = side_by_side(self.pricer.workers, calls)
        with progress.phase("runs", len(calls)), contextlib.closing(ended):
            for found in ended:
                self.priced[found.store] = found
                self.pricer.has_results = True
                progress.advance(1, computed=True)

    def of(self, run: Run) -> Priced:
        return self.priced[self._name(run)]

    def figures(self, run: Run) -> Figures:
        if (value := black_value(run)) is not None and self._name(run) not in self.priced:
            return Figures.exactly(value)
        return Figures.of(run, self.of(run).result, self._assets)

    def _name(self, run: Run) -> str:
        """A large market takes a while to write out."""
        if id(run.spec) not in self._names:
            self._names[id(run.spec)] = run.spec, store_name(run.spec)
        return self._names[id(run.spec)][1]

    def _run(self, store: str, run: Run, followed: bool) -> Priced:
        main = self.pricer.progress
        progress = Aside(main, printable(run.name))
        track = progress.follow(f"{main.track.name or 'book'}: {run.name}", run.spec)
        self.pricer.workers.tracks.append(track)
        track.start()
        try:
            with contextlib.ExitStack() as scope:
                result, pricer = self._price(run.spec, self._location.child(store), progress, scope)
                job = pricer.last_job
                assert job is not None
                fit = (job.plan.scheme, load_coefficients(job)[0]) if followed else None
        except (InputError, RunError) as error:
            track.end(error)
            raise type(error)(f"{run.name!r}: {error}") from None
        track.end(None)
        if not self.pricer.kept:
            self._location.child(store).clear()
        return Priced(store, job.chunks.location.url.removeprefix(self._location.url), result, fit)


def with_tolerance(run: Run, width: float, budget: float | None) -> Run:
    """`width` is for the quantity that the book holds."""
    solver = dataclasses.replace(
        run.spec.solver, tolerance=width / abs(run.quantity), budget=budget
    )
    return dataclasses.replace(run, spec=dataclasses.replace(run.spec, solver=solver))
