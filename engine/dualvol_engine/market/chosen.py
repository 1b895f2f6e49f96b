"""The correlation matrix that a policy has chosen for one step, on each of n paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dualvol_engine.market.correlation import Correlation
from dualvol_engine.numerics.arrays import Floats, Ints


class Chosen(Protocol):
    def mix(self, normals: Floats) -> Floats:
        """Correlated normals (n, asset), from independent ones (n, set, asset).

        There are two sets if the correlation is uncertain, and otherwise one.
        """

    def matrices(self) -> Floats:
        """(n, asset, asset)."""

    def sums(self) -> Floats:
        """(n,): of each matrix's entries."""


@dataclass(frozen=True)
class Picked(Chosen):
    """One of a list."""

    correlations: Sequence[Correlation]
    picks: Ints  # (n,)

    def mix(self, normals: Floats) -> Floats:
        mixed = np.empty((len(normals), normals.shape[2]))
        for pick in np.unique(self.picks):
            rows = self.picks == pick
            mixed[rows] = self.correlations[pick].mix(normals[rows, 0])
        return mixed

    def matrices(self) -> Floats:
        used, rows = self._used()
        return np.array([each.matrix() for each in used])[rows]

    def sums(self) -> Floats:
        used, rows = self._used()
        return np.array([each.times(np.ones(each.assets)).sum() for each in used])[rows]

    def _used(self) -> tuple[list[Correlation], Ints]:
        picks, rows = np.unique(self.picks, return_inverse=True)
        return [self.correlations[pick] for pick in picks], rows


@dataclass(frozen=True)
class Blended(Chosen):
    """(1 − s)·ρ₁ + s·ρ₂, which is the correlation of √(1 − s)·Z₁ + √s·Z₂ for independent Z."""

    first: Chosen
    second: Chosen
    shares: Floats  # (n,)

    def mix(self, normals: Floats) -> Floats:
        shares = self.shares[:, None]
        first = self.first.mix(normals[:, :1])
        second = self.second.mix(normals[:, 1:])
        return np.sqrt(1 - shares) * first + np.sqrt(shares) * second

    def matrices(self) -> Floats:
        shares = self.shares[:, None, None]
        return (1 - shares) * self.first.matrices() + shares * self.second.matrices()

    def sums(self) -> Floats:
        return (1 - self.shares) * self.first.sums() + self.shares * self.second.sums()


@dataclass(frozen=True)
class Tailored(Chosen):
    """Each path's own."""

    roots: Floats  # (n, asset, asset), symmetric

    def mix(self, normals: Floats) -> Floats:
        return (normals[:, :1] @ self.roots)[:, 0]

    def matrices(self) -> Floats:
        return self.roots @ self.roots

    def sums(self) -> Floats:
        return np.sum(self.roots.sum(axis=2) ** 2, axis=1)
