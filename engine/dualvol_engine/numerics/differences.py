"""First and second differences in each coordinate, which do not cross a jump."""

from collections.abc import Callable

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints

_LOPSIDED = 3  # one side changing this many times more than the other may hide a jump


def differences(
    function: Callable[[Ints, Floats], Floats], points: Floats, bumps: Floats
) -> tuple[Floats, Floats, Floats]:
    """Values (n,), first and second derivatives (n, size), at points (n, size).

    `function(rows, moved)` gets moved points and the row that each came from. Differences are
    central, unless one side changes far more than the other and mostly in one half of its bump.
    That is a barrier or a strike, and then the other side is used alone.
    """
    count, size = points.shape
    values = function(np.arange(len(points)), points)

    def change(rows: Ints, columns: Ints, shares: Floats) -> Floats:
        moved = points[rows]
        moved[np.arange(len(rows)), columns] += shares * bumps[rows, columns]
        return function(rows, moved) - values[rows]

    rows, columns = np.divmod(np.arange(count * size), size)
    up, down = (change(rows, columns, np.array(side)).reshape(count, size) for side in (1.0, -1.0))
    slopes = (up - down) / 2
    curvatures = up + down
    lopsided = np.maximum(abs(up), abs(down)) > _LOPSIDED * np.minimum(abs(up), abs(down))
    rows, columns = np.nonzero(lopsided)
    if len(rows):
        up = up[rows, columns]
        down = down[rows, columns]
        side = np.where(abs(up) > abs(down), 1.0, -1.0)
        steep, gentle = np.where(side > 0, [up, down], [down, up])
        jumps = abs(2 * change(rows, columns, side / 2) - steep) > abs(steep) / 2
        at = rows[jumps], columns[jumps]
        half = change(rows, columns, -side / 2)
        slopes[at] = (side * (gentle - 4 * half))[jumps]
        curvatures[at] = 4 * (gentle - 2 * half)[jumps]
    return values, slopes / bumps, curvatures / bumps**2
