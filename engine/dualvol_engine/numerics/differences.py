"""First and second differences in each coordinate, which do not cross a jump."""

from collections.abc import Callable

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints


def differences(
    function: Callable[[Ints, Floats], Floats], points: Floats, bumps: Floats
) -> tuple[Floats, Floats, Floats]:
    """Values (n,), slopes and bends (n, size), at points (n, size).

    `function(rows, moved)` gets moved points and the row that each came from. Differences are
    central, unless one side changes far more than the other and mostly in one half of its bump.
    That is a barrier or a strike, and then the other side is used alone.
    """
    (count, size), values = points.shape, function(np.arange(len(points)), points)

    def change(rows: Ints, columns: Ints, shares: Floats) -> Floats:
        moved = points[rows]
        moved[np.arange(len(rows)), columns] += shares * bumps[rows, columns]
        return function(rows, moved) - values[rows]

    rows, columns = np.divmod(np.arange(count * size), size)
    up, down = (change(rows, columns, np.array(side)).reshape(count, size) for side in (1.0, -1.0))
    slopes, bends = (up - down) / 2, up + down
    rows, columns = np.nonzero(np.maximum(abs(up), abs(down)) > 3 * np.minimum(abs(up), abs(down)))
    if len(rows):
        up, down = up[rows, columns], down[rows, columns]
        side = np.where(abs(up) > abs(down), 1.0, -1.0)
        steep, gentle = np.where(side > 0, [up, down], [down, up])
        jumps = abs(2 * change(rows, columns, side / 2) - steep) > abs(steep) / 2
        at, half = (rows[jumps], columns[jumps]), change(rows, columns, -side / 2)
        slopes[at], bends[at] = (side * (gentle - 4 * half))[jumps], 4 * (gentle - 2 * half)[jumps]
    return values, slopes / bumps, bends / bumps**2
