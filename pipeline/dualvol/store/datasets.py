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

    source: Any  # a zarr array, or xarray's view of one
    shape: tuple[int, ...]  # of its first part, which is all that is read
    url: str
    path: str

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.source.dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        with reading(self.url, self.path):
            return np.asarray(self.source[index])


def open_dataset(root: zarr.Group, url: str, group: str) -> xr.Dataset:
    """Coordinates and single numbers are read at once, and the rest are dask arrays."""
    with reading(url, group):
        dataset = xr.open_zarr(
            root.store, group=group, chunks=None, consolidated=False, zarr_format=3
        )
        for name, variable in dataset.data_vars.variables.items():
            path = f"{group}/{name}"
            if variable.ndim:
                data = lazy_array(variable, variable.shape, variable.encoding["chunks"], url, path)
                dataset[name] = variable.copy(data=data)
            else:
                dataset[name] = variable.copy(data=_Array(variable, (), url, path)[()])
    return dataset


def lazy_array(
    source: Any, shape: tuple[int, ...], chunks: tuple[int, ...], url: str, path: str
) -> dask.array.Array:
    array = _Array(source, shape, url, path)
    meta = np.empty((0,) * array.ndim, array.dtype)
    lazy: dask.array.Array = dask.array.from_array(array, chunks=chunks, name=False, meta=meta)
    return lazy


def write_dataset(store: CheckedStore, group: str, dataset: xr.Dataset) -> None:
    """In place of whatever was there. The CRC32C also protects those who read it as plain zarr."""
    codecs = {"compressors": (zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec())}
    encoding = {name: dict(codecs) for name in dataset.variables}
    dataset.to_zarr(store, group=group, mode="w", consolidated=False, encoding=encoding)
