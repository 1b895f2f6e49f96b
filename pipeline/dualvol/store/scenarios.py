"""The `scenarios` group: arrays that grow along their first dimension, a file for each block.

The group's attribute `paths` counts those that are whole, and is raised only once they all are. So
readers never see a gap, and an extension that was interrupted loses no block that it wrote.
"""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
import zarr
import zarr.codecs
from numpy.typing import NDArray

from dualvol.planning.scenarios import ScenarioPaths, dtype_of
from dualvol.store.chunks import Chunks
from dualvol.store.damage import is_damage, reading
from dualvol.store.datasets import lazy_array
from dualvol.store.location import Location
from dualvol_engine.schemes.scheme import Frame

GROUP = "scenarios"
_SPARE = f"{GROUP}/payoff"  # its attributes repeat the group's sizes
_ZSTD_LEVEL = 1  # the fastest. Volatilities are mostly at an end of their band, and shrink well


def recorded_paths(location: Location) -> ScenarioPaths | None:
    """For a writer, to whom damaged metadata is absent."""
    root = zarr.open_group(location.open(), mode="r+", zarr_format=3)
    for name in (GROUP, _SPARE):
        node = root.get(name)
        if node is not None and "paths" in node.attrs:
            sizes: Any = node.attrs
            return ScenarioPaths(sizes["paths"], sizes["block"], sizes["first"])
    return None


def lay_out_scenarios(
    location: Location, frame: Frame, fixed: xr.Dataset, paths: ScenarioPaths, whole: int
) -> None:
    """Makes room for the paths, of which `whole` are there. `fixed` is the same on every path."""
    store = location.open()
    root = zarr.open_group(store, mode="r+", zarr_format=3)
    sizes = _sizes(dataclasses.replace(paths, count=whole))
    names = [*frame.arrays, *map(str, fixed.variables)]
    attributes = {**fixed.attrs, **sizes, "arrays": names}
    if (group := root.get(GROUP)) is None:  # in one write, so that no reader finds it empty
        group = root.create_group(GROUP, attributes=attributes)
    else:
        group.attrs.put(attributes)
    assert isinstance(group, zarr.Group)
    for name, dimensions in frame.arrays.items():
        shape = paths.count, *frame.shape(name)
        chunks = paths.block, *shape[1:]
        array = _require(
            group, name, ("path", *dimensions), shape, chunks, dtype_of(frame, dimensions)
        )
        if array.shape[0] < paths.count:
            array.resize(shape)
    for key, variable in fixed.variables.items():
        own = tuple(map(str, variable.dims))
        dtype = str if variable.dtype == object else dtype_of(frame, own)
        _require(group, str(key), own, variable.shape, variable.shape, dtype)[...] = variable.values


def record_paths(location: Location, paths: ScenarioPaths) -> None:
    """Once they are all written."""
    root = zarr.open_group(location.open(), mode="r+", zarr_format=3)
    for name in (_SPARE, GROUP):
        root[name].update_attributes(_sizes(paths))


def _sizes(paths: ScenarioPaths) -> dict[str, Any]:
    return {"paths": paths.count, "block": paths.block, "first": paths.first}


def _require(
    group: zarr.Group,
    name: str,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
) -> zarr.Array:
    array = group.get(name)
    if not isinstance(array, zarr.Array):
        array = group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            dimension_names=dimensions,
            fill_value="" if dtype is str else np.nan,
            compressors=[zarr.codecs.ZstdCodec(level=_ZSTD_LEVEL), zarr.codecs.Crc32cCodec()],
        )
    return array.with_config({"write_empty_chunks": True})  # a missing chunk is always damage


def begun_blocks(location: Location, name: str) -> set[int]:
    """Those of an array that are worth reading. Others must not be tried, as `names_below` says."""
    return {int(each) for each in location.names_below(f"{GROUP}/{name}/c") if each.isdigit()}


def read_rows(chunks: Chunks, name: str, rows: slice) -> NDArray[Any] | None:
    """None unless they are all there and sound."""
    return chunks.read(f"{GROUP}/{name}", rows)


def write_rows(chunks: Chunks, name: str, start: int, values: NDArray[Any]) -> None:
    """One block, or its first part."""
    array = chunks.array(f"{GROUP}/{name}")
    rows = slice(start, start + len(values))
    with np.errstate(over="ignore"):  # a price beyond single precision is stored as infinite
        values = values.astype(array.dtype, copy=False)
    try:
        array[rows] = values
    except Exception as error:  # writing a part reads the rest, which may be corrupt
        if not is_damage(error):
            raise
        block = start // array.chunks[0]
        chunks.location.remove(f"{GROUP}/{name}/c/{block}" + "/0" * (array.ndim - 1))
        array[rows] = values


def open_scenarios(root: zarr.Group, url: str) -> xr.Dataset | None:
    """The paths that are whole, if any are, as dask arrays. The rest is read at once."""
    with reading(url, GROUP):
        attributes: dict[str, Any] = dict(root[GROUP].attrs)
        count = attributes["paths"]
        if not count:
            return None
        variables = {name: _variable(root, url, name, count) for name in attributes["arrays"]}
    own = {"arrays", "paths", "block", "first"}
    return xr.Dataset(variables, attrs={k: v for k, v in attributes.items() if k not in own})


def _variable(root: zarr.Group, url: str, name: str, paths: int) -> xr.Variable:
    path = f"{GROUP}/{name}"
    with reading(url, path):
        array: Any = root[path]
        dimensions = array.metadata.dimension_names
        if dimensions[0] == "path":
            shape = paths, *array.shape[1:]
            return xr.Variable(dimensions, lazy_array(array, shape, array.chunks, url, path))
        values = array[...]
        return xr.Variable(
            dimensions, values if values.dtype.kind == "f" else values.astype(object)
        )
