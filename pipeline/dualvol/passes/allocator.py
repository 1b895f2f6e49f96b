"""What a worker asks of glibc's allocator. Under any other, these do nothing."""

import contextlib
import ctypes
import gc

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them


def _call(name: str, *arguments: int) -> None:
    with contextlib.suppress(AttributeError, OSError, TypeError):
        getattr(ctypes.CDLL(None), name)(*arguments)


def keep_temporaries() -> None:
    """dask's setting gives each freed array back to the system, so the next must fault in."""
    _call("mallopt", _MMAP_THRESHOLD, 2**25)
    _call("mallopt", _TRIM_THRESHOLD, 2**27)


def release_memory() -> None:
    """zarr's buffers are in cycles, and glibc keeps what they free: both would pile up."""
    gc.collect()
    _call("malloc_trim", 0)
