"""What a dual is."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.steps.walk import Values, Visit


@dataclass(frozen=True)
class Maxima:
    """Reward less the martingale, maximised in hindsight on some paths."""

    values: Floats  # (path,), high-biased
    gaps: Floats  # (step,): what each step gains on the policy's, summed over the paths; or none
    gains: Floats  # (audited path,): what the audit adds on the first paths

    @classmethod
    def joined(cls, parts: Sequence["Maxima"]) -> "Maxima":
        values, gaps, gains = zip(*((p.values, p.gaps, p.gains) for p in parts), strict=True)
        return cls(np.concatenate(values), np.sum(gaps, axis=0), np.concatenate(gains))


class Dual(Protocol):
    """Maximises reward less the martingale over all control sequences, path by path."""

    search: str  # "global" if its values are at or above the maximum, or else "local"

    def ceilings(self, values: Values, dates: range) -> Floats:
        """What it needs once for each date and not for each path: (date, anything)."""
        return np.zeros((len(dates), 0))

    def fence_cost(self, values: Values) -> float:
        """What it adds to each path, for charging hindsight where it strays."""
        return 0.0

    @abstractmethod
    def maxima(
        self, values: Values, ceilings: Floats, batches: Iterable[Floats], audited: int
    ) -> Maxima:
        """On batches of noise. A local search is audited on the first `audited` paths."""

    @abstractmethod
    def best_visits(self, values: Values, noise: Floats) -> list[Visit]:
        """The best sequence that it knows on each path, for display."""
