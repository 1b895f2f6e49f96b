"""The problems of a batch, each with its name."""

import collections
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dualvol.errors import InputError, RunError
from dualvol.inputs.given import Given, spec_from
from dualvol.problem.spec import PricingSpec, Spec, with_solver

if TYPE_CHECKING:
    import xarray as xr

FINISHED = "finished"
BAD_INPUT = "bad input"
FAILED = "failed"


@dataclass(frozen=True)
class Entry:
    """It has a result, or an error, or is yet to run."""

    name: str
    spec: Spec | None = None
    result: "xr.Dataset | None" = None
    error: Exception | None = None

    @property
    def status(self) -> str:
        if self.error is None:
            return FINISHED
        return BAD_INPUT if isinstance(self.error, InputError) else FAILED

    @property
    def message(self) -> str:
        if self.error is None or isinstance(self.error, InputError | RunError):
            return str(self.error or "")
        return f"{type(self.error).__name__}: {self.error}"


def entries_of(
    problems: Iterable[Given] | Mapping[str, Given], side: str | None = None, **solver: Any
) -> list[Entry]:
    """Reads every problem, with those settings in place of its own. Both sides make two entries."""
    if isinstance(problems, str | os.PathLike) or not isinstance(problems, Iterable):
        raise InputError(f"problems: expected a list or a dict, not a {type(problems).__name__}")
    given = list(problems.values() if isinstance(problems, Mapping) else problems)
    names = list(problems) if isinstance(problems, Mapping) else _names(given)
    if not names:
        raise InputError("problems: there are none")
    for name in names:
        if not isinstance(name, str) or not name:
            raise InputError(f"problems: each name must be some text, not {name!r:.60}")
    _check_distinct(names)
    entries = [e for pair in zip(names, given, strict=True) for e in _read(*pair, side, solver)]
    _check_distinct([each.name for each in entries])
    return entries


def _check_distinct(names: list[str]) -> None:
    for name, count in collections.Counter(names).items():
        if count > 1:
            raise InputError(f"problems: {name!r} is given {count} times")


def _names(given: list[Given]) -> list[str]:
    """A file's stem or, if another has it too, its whole path."""
    paths = [
        Path(each if isinstance(each, str | os.PathLike) else f"problem {at + 1}")
        for at, each in enumerate(given)
    ]
    stems = collections.Counter(path.stem for path in paths)
    return [path.stem if stems[path.stem] == 1 and path.stem else path.as_posix() for path in paths]


def _read(name: str, problem: Given, side: str | None, solver: dict[str, Any]) -> list[Entry]:
    try:
        spec = with_solver(spec_from(problem, side), **solver)
    except Exception as error:  # whatever it is, the others go on
        return [Entry(name, error=error)]
    if isinstance(spec, PricingSpec) and spec.side == "both":
        return [Entry(f"{name} {each}", spec.on_side(each)) for each in ("bid", "ask")]
    return [Entry(name, spec)]
