"""Sorts the rows of a table into a few groups of equal ones."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel


def distinct_rows(rows: Floats, most: int) -> tuple[Floats, Ints] | None:
    """Those that differ, and which of them each row is. None if there are more than `most`."""
    found = np.empty((most, rows.shape[1]))
    groups = np.empty(len(rows), np.int64)
    count = _distinct(np.ascontiguousarray(rows, float), found, groups)
    return (found[:count], groups) if count <= most else None


@kernel
def _distinct(rows: Floats, found: Floats, groups: Ints) -> int:
    count = 0
    for at in range(len(rows)):
        group = count
        for other in range(count):
            same = True
            for entry in range(rows.shape[1]):
                same &= rows[at, entry] == found[other, entry]
            group = other if same else group
        if group == len(found):
            return group + 1
        if group == count:
            count += 1
            for entry in range(rows.shape[1]):
                found[group, entry] = rows[at, entry]
        groups[at] = group
    return count


def nearest_rows(rows: Floats, listed: Floats) -> Ints:
    """Which of the listed ones each row is, or else is nearest to."""
    groups = np.zeros(len(rows), np.int64)
    if len(listed) > 1:
        _nearest(np.ascontiguousarray(rows.T, float), listed, np.empty((2, len(rows))), groups)
    return groups


@kernel
def _nearest(columns: Floats, listed: Floats, scratch: Floats, groups: Ints) -> None:
    least = scratch[0]
    distances = scratch[1]
    for group in range(len(listed)):
        for at in range(groups.size):
            distances[at] = 0.0
        for entry in range(len(columns)):
            for at in range(groups.size):
                distances[at] += abs(columns[entry, at] - listed[group, entry])
        for at in range(groups.size):
            nearer = group == 0 or distances[at] < least[at]
            groups[at] = group if nearer else groups[at]
            least[at] = distances[at] if nearer else least[at]
