"""Moves batches between rows, which schemes take, and tiles, which have a state in each lane."""

import functools
import math
import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.lanes import WIDTH, Tile, load, store, tile, transpose

_LINE = 64  # bytes: a vector that straddles two lines of the cache costs two loads
_KEPT = 256

Scratch = TypeVar("Scratch")


def empty_tiles(*shape: int) -> Floats:
    """(*shape, lane)."""
    size = math.prod(shape) * WIDTH
    memory = np.empty(size + _LINE // 8)
    start = -memory.__array_interface__["data"][0] % _LINE // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def zero_tiles(*shape: int) -> Floats:
    tiles = empty_tiles(*shape)
    tiles[...] = 0
    return tiles


def per_thread(make: Callable[..., Scratch]) -> Callable[..., Scratch]:
    """Keeps scratch space of recent sizes, since making it can take longer than using it."""
    kept = functools.lru_cache(_KEPT)(lambda thread, *sizes: make(*sizes))
    return lambda *sizes: kept(threading.get_ident(), *sizes)


@per_thread
def _square() -> Floats:
    return zero_tiles(WIDTH)


def whole_squares(count: int) -> int:
    return count + -count % WIDTH


def places_of(rows: Ints) -> Ints:
    """(tile, lane): the row in each. The last fills the lanes that are left over."""
    return np.append(rows, rows[-1:].repeat(-len(rows) % WIDTH)).reshape(-1, WIDTH)


def to_tiles(rows: Floats, places: Ints) -> Floats:
    """From (n, entry) or (n, option, entry), to (tile, entry, lane) or (tile, option, ...)."""
    rows = rows if rows.strides[-1] == rows.itemsize else rows.copy()
    tiles = empty_tiles(len(places), *rows.shape[1:])
    source, target = _with_options(rows, tiles)
    _gather(source, target, places, _square())
    return tiles


def to_rows(tiles: Floats, places: Ints, rows: Floats) -> Floats:
    """The reverse, into contiguous `rows`."""
    target, source = _with_options(rows, tiles)
    _scatter(target, source, places, _square())
    return rows


def _with_options(rows: Floats, tiles: Floats) -> tuple[Floats, Floats]:
    return (rows, tiles) if rows.ndim == 3 else (rows[:, None], tiles[:, None])


@routine
def transpose_squares(entries: Tile) -> None:
    for start in range(0, entries.size, WIDTH):
        transpose(entries[start:])


@kernel
def _gather(rows: Floats, tiles: Floats, places: Ints, scratch: Floats) -> None:
    size = rows.shape[2]
    square = tile(scratch)
    for at in range(places.shape[0]):
        for option in range(rows.shape[1]):
            for start in range(0, size, WIDTH):
                for i in range(WIDTH):
                    square[i] = load(rows, (places[at, i], option, start), size - start)
                transpose(square)
                out = tile(tiles)[at, option, start:]
                for j in range(min(size - start, WIDTH)):
                    out[j] = square[j]


@kernel
def _scatter(rows: Floats, tiles: Floats, places: Ints, scratch: Floats) -> None:
    size = rows.shape[2]
    square = tile(scratch)
    for at in range(places.shape[0]):
        for option in range(rows.shape[1]):
            for start in range(0, size, WIDTH):
                own = tile(tiles)[at, option, start:]
                for j in range(min(size - start, WIDTH)):
                    square[j] = own[j]
                transpose(square)
                for i in range(WIDTH):
                    store(rows, (places[at, i], option, start), size - start, square[i])
