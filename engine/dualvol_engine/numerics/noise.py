"""Random streams. Each (seed, pass, block) has its own, whichever worker draws it."""

import enum
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import log, turn
from dualvol_engine.numerics.jit import kernel


class Stream(enum.IntEnum):
    """The numbers are part of what a seed means: never change them."""

    TRAINING = 1
    POLICY = 2
    DUAL = 3
    EXPOSURE = 4
    HEDGE = 5
    ENDINGS = 6
    BANDS = 7
    HEDGE_SEARCH = 8
    MIXTURE = 9
    CHECK = 10
    SCENARIOS = 11
    SHARES = 12
    REVALUE = 13


def generator(seed: int, stream: Stream, *block: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), *block))
    return np.random.Generator(np.random.SFC64(sequence))


def normals(rng: np.random.Generator, rows: int, *shape: int) -> Floats:
    """Standard normals (row, *shape), by a vectorised Box-Muller transform of the generator's bits.

    It is several times faster than numpy's sampler. Each 64-bit word gives a pair: 40 bits for the
    radius, which so reaches 7.5 standard deviations, and 24 for the angle.
    """
    size = math.prod(shape)
    words = rng.bit_generator.random_raw((rows, (size + 1) // 2)).view(np.int64)
    out = np.empty((rows, 2 * words.shape[1]))
    _box_muller(words.ravel(), out.ravel())
    return np.ascontiguousarray(out[:, :size]).reshape(rows, *shape)


@kernel
def _box_muller(words: Ints, out: Floats) -> None:
    for at in range(words.size):
        radius = math.sqrt(-2 * log(((words[at] & (2**40 - 1)) + 0.5) * 2.0**-40))
        cosine, sine = turn(((words[at] >> 40) + 0.5) * 2.0**-24)
        out[2 * at], out[2 * at + 1] = radius * cosine, radius * sine


def normals_from(noise: Floats, *shape: int) -> Floats:
    """More standard normals, (n, *shape), for each of n draws of a continuous noise.

    They are a hash of its digits (SplitMix64), and so are as independent of it as a generator's
    draws are of each other. Whatever replays the noise gets them again. The last digits are left
    out, so that rounding rarely changes them.
    """
    size = math.prod(shape)
    counters = np.arange(1, (size + 1) // 2 + 1, dtype=np.uint64)
    keys = np.ascontiguousarray(noise, float).view(np.uint64) >> np.uint64(12)
    words = _scrambled(_scrambled(keys)[:, None] + counters * np.uint64(0x9E3779B97F4A7C15))
    out = np.empty((len(noise), 2 * len(counters)))
    _box_muller(words.view(np.int64).ravel(), out.ravel())
    return out[:, :size].reshape(len(noise), *shape)


def _scrambled(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def normal_batches(
    rng: np.random.Generator, paths: int, shape: tuple[int, ...], numbers: int = 2**17
) -> Iterator[tuple[slice, Floats]]:
    """Standard normals of shape (path, *shape), about `numbers` at a time.

    Draws go path by path, so asking for more paths leaves the earlier ones as they were.
    """
    size = max(1, numbers // int(np.prod(shape)))
    for start in range(0, paths, size):
        stop = min(start + size, paths)
        yield slice(start, stop), normals(rng, stop - start, *shape)


def stratified(rng: np.random.Generator, paths: int) -> Floats:
    """One uniform draw from each of `paths` equal parts of (0, 1), in random order."""
    return (rng.permutation(paths) + rng.random(paths)) / paths
