"""What `price` is asked for and what it prints, here or in a cluster's runner."""

import argparse
import contextlib
import dataclasses
import json
import pickle
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dualvol
from dualvol.batch.entries import BAD_INPUT, FAILED, Entry, entries_of
from dualvol.clusters.template import start_template
from dualvol.compiling.ahead import compiling_ahead
from dualvol.errors import InputError
from dualvol.inputs.problem import Problem
from dualvol.problem.solver import read_solver
from dualvol.problem.spec import PricingSpec, spec_of

if TYPE_CHECKING:
    import xarray as xr

    from dualvol.pricing.workers import Setting


@dataclass(frozen=True)
class Request:
    files: list[str]
    side: str | None
    solver: dict[str, Any]  # settings in place of the files' own
    batch: bool
    form: str  # text, json or csv
    store: str | None
    problems: PricingSpec | list[Entry] | None = None  # once the files have been read

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "Request":
        given = {key: getattr(arguments, key) for key in ("seed", "method", "tolerance")}
        return cls(
            files=arguments.problems,
            side=arguments.side,
            solver={key: value for key, value in given.items() if value is not None},
            batch=len(arguments.problems) > 1 or arguments.batch or arguments.csv,
            form="json" if arguments.json else "csv" if arguments.csv else "text",
            store=arguments.store,
        )

    def read(self) -> "Request":
        """A copy that needs its files no more."""
        if self.problems is not None:
            return self
        if self.batch:
            read_solver(self.solver)
            entries = entries_of(self.files, self.side, **self.solver)
            return dataclasses.replace(self, problems=entries)
        problem = Problem.load(self.files[0], side=self.side).with_solver(**self.solver)
        return dataclasses.replace(self, problems=spec_of(problem))

    def head_start(self, workers: int | None) -> contextlib.AbstractContextManager[None]:
        """For a run on this machine: other cores prepare it while this process does its imports."""
        spec = self.problems
        if isinstance(spec, PricingSpec) and spec.solver.method == "pde":
            return contextlib.nullcontext()
        if workers is not None or (isinstance(spec, PricingSpec) and _has_many_factors(spec)):
            start_template()
        if isinstance(spec, PricingSpec) and not spec.is_book:  # a book's runs compile side by side
            return compiling_ahead(spec)
        return contextlib.nullcontext()

    def answer(self, setting: "Setting") -> tuple[str, int]:
        """What to print, and the exit status."""
        problems = self.read().problems
        if isinstance(problems, list):
            return self._answer_batch(problems, setting)
        from dualvol.pricing.driver import run_problem

        assert problems is not None
        result = run_problem(problems, setting, self.store, name=Path(self.files[0]).stem)
        return printed(result, self.form == "json"), 0

    def identity(self) -> str:
        """The same for two requests with the same answer."""
        content: Any = [self.files, self.side, self.solver, self.batch]
        if isinstance(self.problems, PricingSpec):
            content = self.problems.to_dict()
        elif self.problems is not None:
            content = [
                [each.name, each.spec.to_dict() if isinstance(each.spec, PricingSpec) else None]
                for each in self.problems
            ]
        return json.dumps([self.form, content])

    def packed(self) -> bytes:
        """For a runner that the same user starts. It holds no code, so any Python opens it."""
        return dualvol.__version__.encode() + b"\n" + zlib.compress(pickle.dumps(self, protocol=5))

    @staticmethod
    def unpacked(parcel: bytes) -> "Request":
        version, _, content = parcel.partition(b"\n")
        if version.decode() != dualvol.__version__:
            raise InputError(
                f"cluster.manifest: its image has dualvol {dualvol.__version__}, and the job was "
                f"submitted by {version.decode()}. They must be the same"
            )
        request: Request = pickle.loads(zlib.decompress(content))
        return request

    def _answer_batch(self, entries: list[Entry], setting: "Setting") -> tuple[str, int]:
        from dualvol.batch.run import run_batch
        from dualvol.batch.table import batch_csv, batch_json, batch_text

        entries = run_batch(entries, setting, self.store)
        statuses = {each.status for each in entries}
        status = 1 if FAILED in statuses else 2 if BAD_INPUT in statuses else 0
        if self.form == "csv":
            return batch_csv(entries), status
        if self.form == "json":
            return json.dumps(batch_json(entries), allow_nan=False) + "\n", status
        return batch_text(entries) + "\n", status


def _has_many_factors(spec: PricingSpec) -> bool:
    """Then it is nearly always enough work for processes. A wrong guess costs a spare core 2 s."""
    return spec.market.assets > 1 and spec.contract.underlying not in ("geometric", "outperformer")


def printed(result: "xr.Dataset", as_json: bool) -> str:
    from dualvol.results.summary import summarise
    from dualvol.results.text import describe

    summary = summarise(result)
    return (json.dumps(summary, allow_nan=False) if as_json else describe(summary)) + "\n"
