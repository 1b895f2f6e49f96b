"""Reads and writes of single chunks. A missing or corrupt chunk reads as None, never as numbers."""

from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from dualvol.store.damage import is_damage, reading
from dualvol.store.location import Location
from dualvol_engine.numerics.arrays import Floats

STATES = "paths/states"
COEFFICIENTS = "coefficients/coefficients"
RESIDUAL = "coefficients/residual"
DUAL_SAMPLES = "dual/samples"
POLICY_SAMPLES = "policy/samples"
DUAL_BLOCKS = "dual/blocks"
_DATES_AT_ONCE = 16  # of a block: 130 MB for 2,048 paths of a thousand assets


class Chunks:
    """The arrays of one store, each opened once per process."""

    def __init__(self, location: Location, read_only: bool = False) -> None:
        self.location = location
        self._read_only = read_only
        self._arrays: dict[str, zarr.Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunks, (self.location, self._read_only)

    def array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            store = self.location.open(self._read_only)
            mode: Any = "r" if self._read_only else "r+"
            with reading(self.location.url, f"{name}/zarr.json"):
                array = zarr.open_array(store, path=name, mode=mode, zarr_format=3)
            # This spares a comparison of each chunk with the fill value.
            self._arrays[name] = array.with_config({"write_empty_chunks": True})
        return self._arrays[name]

    def read_gappy(self, name: str, index: Any) -> Floats | None:
        """With NaN for what was never written, or None if a chunk is corrupt."""
        array = self.array(name)
        try:
            return np.asarray(array[index])
        except Exception as error:
            if is_damage(error):
                return None
            raise

    def read(self, name: str, index: Any) -> Floats | None:
        values = self.read_gappy(name, index)
        return None if values is None or np.isnan(values).any() else values

    def write(self, name: str, start: int, values: NDArray[Any]) -> None:
        """Write one chunk or shard, or its first part, from `start` along the second axis."""
        array = self.array(name)
        index = np.s_[:, start : start + values.shape[1]]
        try:
            array[index] = values
        except Exception as error:  # writing a part reads the rest, which may be corrupt
            if not is_damage(error):
                raise
            chunk = start // (array.shards or array.chunks)[1]
            self.location.remove(f"{name}/c/0/{chunk}" + "/0" * (array.ndim - 2))
            array[index] = values

    def begun(self, name: str) -> set[int]:
        """The chunks along the second axis that are worth reading. Others must not be tried."""
        return {int(each) for each in self.location.names_below(f"{name}/c/0") if each.isdigit()}

    def finished_paths(self) -> set[int]:
        blocks = self.begun(STATES)
        return {block for block in blocks if "0" in self.location.names(f"{STATES}/c/0/{block}")}

    def discard_damaged_paths(self) -> None:
        """Reads every block, so that those that are not whole are simulated again."""
        array = self.array(STATES)
        paths = array.chunks[1]
        for block in self.finished_paths():
            span = slice(block * paths, (block + 1) * paths)
            starts = range(0, array.shape[0], _DATES_AT_ONCE)
            if any(
                self.read(STATES, np.s_[at : at + _DATES_AT_ONCE, span]) is None for at in starts
            ):
                self.location.remove(f"{STATES}/c/0/{block}/0")
