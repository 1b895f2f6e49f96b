"""What a worker asks of glibc's allocator. Under any other, these do nothing."""

import contextlib
import ctypes
import gc
from collections.abc import Iterator

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them
_LARGE = 2**30  # bytes: work of this size takes so long that releasing memory costs nothing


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


@contextlib.contextmanager
def released_around(size: int) -> Iterator[None]:
    """So that large work's peak does not add to that of the task before or after."""
    if size > _LARGE:
        release_memory()
    yield
    if size > _LARGE:
        release_memory()
