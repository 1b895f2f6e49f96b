"""Wraps a user's function, so that a wrong shape or a NaN is reported under its name."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol.errors import InputError
from dualvol_engine.numerics.arrays import Floats

MAX_FEATURES = 40
PROBES = 251  # states: unlike any likely dimension, so a transposed result is caught


@dataclass(frozen=True)
class Checked:
    """A constant, or a function whose last argument has a row per state."""

    name: str
    function: Callable[..., Any] | Any
    shape: tuple[int, ...]  # of the result for one state

    def __call__(self, *arguments: Any) -> Floats:
        count = len(arguments[-1])
        values = call(self.name, self.function, *arguments)
        expected = count, *self.shape
        if values.shape[:1] == (count,) and values.size == np.prod(expected):
            values = values.reshape(expected)
        elif values.size != 1 and values.shape != self.shape:
            raise InputError(
                f"{self.name}: returned shape {values.shape} for {count} states, not {expected}"
            )
        values = np.broadcast_to(values.reshape(()) if values.size == 1 else values, expected)
        if not np.isfinite(values).all():
            row = int(np.argwhere(~np.isfinite(values))[0, 0])
            given = ", ".join(str(each[row] if np.ndim(each) else each) for each in arguments)
            raise InputError(f"{self.name}: is not finite at ({given})")
        return np.array(values)


def call(name: str, function: Any, *arguments: Any) -> Floats:
    try:
        return np.asarray(function(*arguments) if callable(function) else function, dtype=float)
    except Exception as error:
        raise InputError(f"{name}: raised {type(error).__name__}: {error}") from error


def digest(results: Iterable[Floats]) -> str:
    """Functions are never stored, so a store tells them apart by their values at sample points."""
    text = " ".join(f"{value:.9g}" for each in results for value in np.ravel(each))
    return hashlib.sha256(text.encode()).hexdigest()


def numbers(name: str, given: Any, most_dimensions: int) -> Floats:
    try:
        values = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers, not {given!r:.60}") from None
    if values.size == 0 or values.ndim > most_dimensions or not np.isfinite(values).all():
        raise InputError(
            f"{name}: expected finite numbers in at most {most_dimensions} dimension(s)"
        )
    return values
