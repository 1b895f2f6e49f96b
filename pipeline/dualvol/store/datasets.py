"""A group of a store as a lazy dataset, whose damage is reported whenever it is read."""

from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
import zarr.codecs
from numpy.typing import NDArray

from dualvol.store.checked import CheckedStore
from dualvol.store.damage import reading


@dataclass(frozen=True)
class _Array:
    """What dask needs of one."""

    variable: xr.Variable
    url: str
    path: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.variable.dtype

    @property
    def ndim(self) -> int:
        return self.variable.ndim

    def __getitem__(self, index: Any) -> NDArray[Any]:
        with reading(self.url, self.path):
            return self.variable[index].values


def open_dataset(root: zarr.Group, url: str, group: str) -> xr.Dataset:
    """Coordinates and single numbers are read at once, and the rest are dask arrays."""
    with reading(url, group):
        dataset = xr.open_zarr(
            root.store, group=group, chunks=None, consolidated=False, zarr_format=3
        )
        for name, variable in dataset.data_vars.variables.items():
            array = _Array(variable, url, f"{group}/{name}")
            dataset[name] = variable.copy(data=_lazily(array) if array.ndim else array[()])
    return dataset


def _lazily(array: _Array) -> dask.array.Array:
    chunks = array.variable.encoding["chunks"]
    meta = np.empty((0,) * array.ndim, array.dtype)
    lazy: dask.array.Array = dask.array.from_array(array, chunks=chunks, name=False, meta=meta)
    return lazy


def write_dataset(store: CheckedStore, group: str, dataset: xr.Dataset) -> None:
    """In place of whatever was there. The CRC32C also protects those who read it as plain zarr."""
    codecs = {"compressors": (zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec())}
    encoding = {name: dict(codecs) for name in dataset.variables}
    dataset.to_zarr(store, group=group, mode="w", consolidated=False, encoding=encoding)
