"""Random streams. Each (seed, pass, block) has its own, whichever worker draws it."""

import enum
import math
from collections.abc import Iterator

import numpy as np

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
