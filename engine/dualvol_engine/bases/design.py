"""The choices that give a scheme's coefficients their meaning: knots, features and scalings."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from dualvol_engine.numerics.arrays import Floats

# Format 2 recorded it for a running state on one factor too, whose basis never used it.
_OPTIONAL = {"switches"}


class BasisGoneError(LookupError):
    """A recorded design is for a basis that the engine no longer has."""


class Design:
    """Named arrays. A new design makes each choice and records it; a recorded one replays them.

    So the rules behind the choices can change freely. An array whose meaning changes must get a
    new name, which is how an older design is recognised.
    """

    def __init__(self, recorded: Mapping[str, Floats] | None = None) -> None:
        self.arrays: dict[str, Floats] = {}
        self._recorded = recorded

    def keep(
        self, name: str, choose: Callable[[], ArrayLike], formerly: Floats | None = None
    ) -> Floats:
        """`formerly` stands for it in designs that were recorded before it was a choice."""
        if self._recorded is not None and name not in self._recorded:
            if formerly is None:
                raise BasisGoneError(name)
            return formerly
        chosen = choose() if self._recorded is None else self._recorded[name]
        self.arrays[name] = np.array(chosen, dtype=float, ndmin=1, order="C")
        return self.arrays[name]

    def keep_rows(self, name: str, choose: Callable[[], Iterable[ArrayLike]]) -> list[Floats]:
        """Rows of any lengths. They are recorded as one table, padded with NaN."""

        def table() -> list[Floats]:
            rows = [np.ravel(row).astype(float) for row in choose()]
            size = max(1, *map(len, rows))
            return [np.pad(row, (0, size - len(row)), constant_values=np.nan) for row in rows]

        return [row[~np.isnan(row)] for row in self.keep(name, table)]

    def check_replayed(self) -> None:
        """After a scheme has been built: it must have asked for all that was recorded."""
        for name in set(self._recorded or ()) - set(self.arrays) - _OPTIONAL:
            raise BasisGoneError(name)
