"""Remembers what was last built for each date, since every pass and block asks for the same."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from dualvol_engine.numerics.arrays import Floats

Built = TypeVar("Built")


class Latest(Generic[Built]):
    """It is empty again once pickled."""

    def __init__(self) -> None:
        self._built: dict[int, tuple[list[bytes], Built]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Latest, ()

    def get(self, date: int, inputs: list[Floats], build: Callable[[], Built]) -> Built:
        key = [each.tobytes() for each in inputs]
        found = self._built.get(date)
        if found is None or found[0] != key:
            found = self._built[date] = key, build()
        return found[1]
