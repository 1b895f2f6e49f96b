"""The sum of piecewise cubics whose breaks differ."""

import numpy as np

from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.pieces import Pieces


def with_added(pieces: Pieces, shared: Pieces) -> Pieces:
    """Each slot, with the one function of `shared` added to its first channel."""
    slots, count = pieces.breaks.shape
    channels = pieces.powers.shape[3]
    count += shared.breaks.shape[1]
    total = Pieces(
        used=np.full(slots, count),
        breaks=np.empty((slots, count)),
        logs=np.empty((slots, count)),
        powers=np.empty((slots, count + 1, 4, channels)),
        jumps=np.zeros((slots, 4, count, channels)),
        rough=np.full((slots, pieces.rough.shape[1] + shared.rough.shape[1]), -1),
    )
    _merge(pieces, shared, total)
    return total


@kernel
def _merge(own: Pieces, shared: Pieces, out: Pieces) -> None:
    """Rough breaks are listed in increasing order."""
    channels = own.powers.shape[3]
    for slot in range(own.used.size):
        i = j = rough_i = rough_j = roughs = 0
        for piece in range(out.powers.shape[1]):
            origin = min(own.breaks[slot, 0], shared.breaks[0, 0])
            if piece > 0:
                at = piece - 1
                if j == shared.used[0] or (
                    i < own.used[slot] and own.breaks[slot, i] <= shared.breaks[0, j]
                ):
                    origin, out.logs[slot, at] = own.breaks[slot, i], own.logs[slot, i]
                    for order in range(4):
                        for channel in range(channels):
                            out.jumps[slot, order, at, channel] = own.jumps[slot, order, i, channel]
                    rough = own.rough[slot, rough_i] == i
                    i += 1
                    rough_i += rough
                else:
                    origin, out.logs[slot, at] = shared.breaks[0, j], shared.logs[0, j]
                    for order in range(4):
                        out.jumps[slot, order, at, 0] = shared.jumps[0, order, j, 0]
                    rough = shared.rough[0, rough_j] == j
                    j += 1
                    rough_j += rough
                out.breaks[slot, at] = origin
                if rough:
                    out.rough[slot, roughs] = at
                    roughs += 1
            for channel in range(channels + 1):  # the last is the shared function
                if channel < channels:
                    p = own.powers[slot, i, :, channel]
                    x = origin - own.breaks[slot, max(i - 1, 0)]
                else:
                    p = shared.powers[0, j, :, 0]
                    x = origin - shared.breaks[0, max(j - 1, 0)]
                q = out.powers[slot, piece, :, channel % channels]
                kept = channel == channels
                q[0] = (q[0] if kept else 0.0) + p[0] + x * (p[1] + x * (p[2] + x * p[3]))
                q[1] = (q[1] if kept else 0.0) + p[1] + x * (2 * p[2] + 3 * x * p[3])
                q[2] = (q[2] if kept else 0.0) + p[2] + 3 * x * p[3]
                q[3] = (q[3] if kept else 0.0) + p[3]
