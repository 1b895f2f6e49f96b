"""The `design` group: the times and the basis that give the stored coefficients their meaning."""

import hashlib

import numpy as np
import zarr
import zarr.codecs

from dualvol.store.damage import damaged, reading
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Scheme

_DIGITS = 7  # of an array's largest entry; processors differ far below this


def arrays_of(scheme: Scheme) -> dict[str, Floats]:
    return {"times": scheme.times, **scheme.design.arrays}


def digest(arrays: dict[str, Floats]) -> str:
    found = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        values = np.nan_to_num(array, nan=0.0)
        rounded = np.rint(values / (np.abs(values).max(initial=0.0) or 1.0) * 10**_DIGITS)
        found.update(f"{name}{array.shape}".encode() + rounded.astype("<i8").tobytes())
    return found.hexdigest()


def write_design(root: zarr.Group, scheme: Scheme) -> None:
    group = root.create_group("design", overwrite=True)
    arrays = arrays_of(scheme)
    for name, array in arrays.items():
        group.create_array(
            name,
            data=array,
            chunks=tuple(max(size, 1) for size in array.shape),
            dimension_names=[f"{name}_{axis}" for axis in range(array.ndim)],
            fill_value=np.nan,
            compressors=[zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec()],
            config={"write_empty_chunks": True},  # so that a missing chunk is always damage
        )
    group.attrs["digest"] = digest(arrays)


def read_design(root: zarr.Group, url: str) -> dict[str, Floats]:
    with reading(url, "design"):
        group = root["design"]
        assert isinstance(group, zarr.Group)
        arrays = {name: np.asarray(array[...], dtype=float) for name, array in group.arrays()}
        if digest(arrays) != group.attrs["digest"]:
            raise damaged(url, "design")
    return arrays
