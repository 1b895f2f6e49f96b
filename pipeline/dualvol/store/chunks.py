"""Reads and writes of single chunks. A missing or corrupt chunk reads as None, never as numbers."""

from typing import Any

import numpy as np
import zarr

from dualvol.store.location import Location
from dualvol_engine.numerics.arrays import Floats

STATES = "paths/states"
COEFFICIENTS = "coefficients/coefficients"
RESIDUAL = "coefficients/residual"


class Chunks:
    """The arrays of one store, each opened once per process."""

    def __init__(self, location: Location, read_only: bool = False) -> None:
        self.location, self._read_only = location, read_only
        self._arrays: dict[str, zarr.Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunks, (self.location, self._read_only)

    def array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            store = self.location.open(self._read_only)
            mode: Any = "r" if self._read_only else "r+"
            self._arrays[name] = zarr.open_array(store, path=name, mode=mode, zarr_format=3)
        return self._arrays[name]

    def read_gappy(self, name: str, index: Any) -> Floats | None:
        """With NaN for what was never written, or None if a checksum fails."""
        array = self.array(name)
        try:
            return np.asarray(array[index], dtype=float)
        except ValueError:
            return None

    def read(self, name: str, index: Any) -> Floats | None:
        values = self.read_gappy(name, index)
        return None if values is None or np.isnan(values).any() else values

    def write(self, name: str, index: Any, values: Floats) -> None:
        """Write one chunk or shard, or the start of one."""
        self.array(name)[index] = values

    def has_paths(self, block: int) -> bool:
        return self.location.has(f"{STATES}/c/0/{block}/0")
