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

    def times(self, vectors: Floats) -> Floats:
        """Each matrix times its own vector, (n, asset)."""

    def pick(self, rows: Ints) -> "Chosen": ...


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

    def times(self, vectors: Floats) -> Floats:
        products = np.empty(vectors.shape)
        for pick in np.unique(self.picks):
            rows = self.picks == pick
            products[rows] = self.correlations[pick].times(vectors[rows])
        return products

    def pick(self, rows: Ints) -> "Picked":
        return Picked(self.correlations, self.picks[rows])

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

    def times(self, vectors: Floats) -> Floats:
        shares = self.shares[:, None]
        return (1 - shares) * self.first.times(vectors) + shares * self.second.times(vectors)

    def pick(self, rows: Ints) -> "Blended":
        return Blended(self.first.pick(rows), self.second.pick(rows), self.shares[rows])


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

    def times(self, vectors: Floats) -> Floats:
        return (vectors[:, None] @ self.roots @ self.roots)[:, 0]

    def pick(self, rows: Ints) -> "Tailored":
        return Tailored(self.roots[rows])


def always(correlation: Correlation, paths: int) -> Picked:
    return Picked([correlation], np.zeros(paths, np.int64))


@dataclass(frozen=True)
class Spliced(Chosen):
    """A matrix with some blocks of its diagonal replaced. It is right only within each block."""

    whole: Chosen
    blocks: Sequence[tuple[Ints, Chosen]]  # each one's assets, and its matrix

    def mix(self, normals: Floats) -> Floats:
        mixed = self.whole.mix(normals)
        for assets, own in self.blocks:
            mixed[:, assets] = own.mix(normals[..., assets])
        return mixed

    def times(self, vectors: Floats) -> Floats:
        products = self.whole.times(vectors)
        for assets, own in self.blocks:
            products[:, assets] = own.times(vectors[:, assets])
        return products

    def pick(self, rows: Ints) -> "Spliced":
        return Spliced(self.whole.pick(rows), [(at, own.pick(rows)) for at, own in self.blocks])

    def matrices(self) -> Floats:
        matrices = self.whole.matrices()
        for assets, own in self.blocks:
            matrices[:, assets[:, None], assets] = own.matrices()
        return matrices

    def sums(self) -> Floats:
        return np.asarray(self.matrices().sum(axis=(1, 2)))
