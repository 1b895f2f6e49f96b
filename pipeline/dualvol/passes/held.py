"""Training states that a worker keeps in memory until the regression reaches their dates.

They can be read or simulated again, so losing a worker loses nothing.
"""

import threading
from typing import Any

from numpy.typing import NDArray

BUDGET = 2**28  # bytes for one run in one process


class Held:
    """Each process gets an empty one, which goes when its run does."""

    def __init__(self) -> None:
        self._blocks: dict[int, tuple[int, NDArray[Any]]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, ()

    def room(self) -> int:
        with self._lock:
            return BUDGET - sum(states.nbytes for _, states in self._blocks.values())

    def put(self, block: int, first: int, states: NDArray[Any]) -> bool:
        """`states` is (date, path, state), from the date `first` on. Returns whether it fits."""
        fits = 0 < states.nbytes <= self.room()
        if fits:
            with self._lock:
                self._blocks[block] = first, states
        return fits

    def take(self, block: int, date: int) -> NDArray[Any] | None:
        """Dates are taken backward, so a block is let go once its first is reached."""
        with self._lock:
            first, states = self._blocks.get(block, (0, ()))
            if date <= first:
                self._blocks.pop(block, None)
        return states[date - first] if 0 <= date - first < len(states) else None
