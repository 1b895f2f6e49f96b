"""Random streams. Each (seed, pass, block) has its own, whichever worker draws it."""

import enum
from collections.abc import Iterator

import numpy as np

from dualvol_engine.numerics.arrays import Floats


class Stream(enum.IntEnum):
    """The numbers are part of what a seed means: never change them."""

    TRAINING = 1
    POLICY = 2
    DUAL = 3
    EXPOSURE = 4


def generator(seed: int, stream: Stream, *block: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), *block))
    return np.random.Generator(np.random.SFC64(sequence))


def normal_batches(
    rng: np.random.Generator, paths: int, shape: tuple[int, ...], numbers: int = 2**17
) -> Iterator[tuple[slice, Floats]]:
    """Standard normals of shape (path, *shape), about `numbers` at a time.

    Draws go path by path, so asking for more paths leaves the earlier ones as they were.
    """
    size = max(1, numbers // int(np.prod(shape)))
    for start in range(0, paths, size):
        stop = min(start + size, paths)
        yield slice(start, stop), rng.standard_normal((stop - start, *shape))


def stratified(rng: np.random.Generator, paths: int) -> Floats:
    """One uniform draw from each of `paths` equal parts of (0, 1), in random order."""
    return (rng.permutation(paths) + rng.random(paths)) / paths
