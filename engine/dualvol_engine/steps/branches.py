"""Paths that split where few of them matter, and are joined again afterward.

The branches of a path have independent noise from where they part, and shares that add up to 1.
So a path's mean over its branches estimates what the path alone would, with less noise.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Branches:
    """All are (branch, ...). A path's branches follow one another."""

    paths: Ints
    shares: Floats
    discounts: Floats  # so far
    states: Floats

    @classmethod
    def of(cls, states: Floats) -> "Branches":
        count = len(states)
        return cls(np.arange(count), np.ones(count), np.ones(count), states)

    def __len__(self) -> int:
        return len(self.paths)

    def pick(self, rows: Ints | NDArray[np.bool_]) -> "Branches":
        return Branches(*(getattr(self, each.name)[rows] for each in fields(self)))

    def total(self, amounts: Floats, paths: int) -> Floats:
        """By path, of the branches' discounted shares of the amounts."""
        weights = self.shares * self.discounts * amounts
        return np.bincount(self.paths, weights, minlength=paths).astype(float)

    def split(self, chosen: NDArray[np.bool_], most: float) -> tuple["Branches", Ints]:
        """Until no chosen branch's share is above `most`; and the parent of each new one."""
        counts = np.where(chosen, np.ceil(self.shares / most), 1).astype(np.int64)
        parents = np.repeat(np.arange(len(self)), counts)
        own = self.pick(parents)
        return Branches(own.paths, own.shares / counts[parents], own.discounts, own.states), parents

    def firsts(self) -> Ints:
        """The first branch of each path. Nothing that it has met chose it, so it is a fair path."""
        return np.flatnonzero(np.diff(self.paths, prepend=-1))
