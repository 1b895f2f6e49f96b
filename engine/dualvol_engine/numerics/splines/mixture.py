"""A weighted sum of two piecewise cubics whose breaks differ."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import inlined, kernel
from dualvol_engine.numerics.splines.pieces import Pieces


def mixture(first: Pieces, first_weight: float, second: Pieces, second_weight: float) -> Pieces:
    """Slot by slot. Either may have one slot for all, or only the first of the channels."""
    slots = max(len(first.used), len(second.used))
    count = first.breaks.shape[1] + second.breaks.shape[1]
    channels = max(first.powers.shape[3], second.powers.shape[3])
    total = Pieces(
        used=np.empty(slots, np.int64),
        breaks=np.ones((slots, count)),
        logs=np.zeros((slots, count)),
        powers=np.zeros((slots, count + 1, 4, channels)),
        jumps=np.zeros((slots, 4, count, channels)),
        rough=np.full((slots, first.rough.shape[1] + second.rough.shape[1]), -1),
    )
    _merge(first, first_weight, second, second_weight, total)
    return total


@inlined
def _add_piece(source: Pieces, slot: int, piece: int, weight: float, x: float, out: Floats) -> None:
    """Expanded about x."""
    powers = source.powers[slot, piece]
    x -= source.breaks[slot, max(piece - 1, 0)]
    for channel in range(powers.shape[1]):
        a = weight * powers[0, channel]
        b = weight * powers[1, channel]
        c = weight * powers[2, channel]
        d = weight * powers[3, channel]
        out[0, channel] += a + x * (b + x * (c + x * d))
        out[1, channel] += b + x * (2 * c + 3 * x * d)
        out[2, channel] += c + 3 * x * d
        out[3, channel] += d


@inlined
def _add_break(
    source: Pieces, own: int, index: int, weight: float, out: Pieces, slot: int, at: int
) -> bool:
    """Returns whether it is rough."""
    out.breaks[slot, at] = source.breaks[own, index]
    out.logs[slot, at] = source.logs[own, index]
    for order in range(4):
        for channel in range(source.jumps.shape[3]):
            out.jumps[slot, order, at, channel] += weight * source.jumps[own, order, index, channel]
    rough = False
    for each in source.rough[own]:
        rough |= each == index
    return rough


@kernel
def _merge(first: Pieces, a: float, second: Pieces, b: float, out: Pieces) -> None:
    """Breaks that both have become one."""
    for slot in range(out.used.size):
        one = slot % first.used.size
        other = slot % second.used.size
        i = j = at = roughs = 0
        origin = min(first.breaks[one, 0], second.breaks[other, 0])
        while True:
            _add_piece(first, one, i, a, origin, out.powers[slot, at])
            _add_piece(second, other, j, b, origin, out.powers[slot, at])
            left = first.breaks[one, i] if i < first.used[one] else np.inf
            right = second.breaks[other, j] if j < second.used[other] else np.inf
            origin = min(left, right)
            if not origin < np.inf:
                break
            rough = False
            if left == origin:
                rough |= _add_break(first, one, i, a, out, slot, at)
                i += 1
            if right == origin:
                rough |= _add_break(second, other, j, b, out, slot, at)
                j += 1
            if rough:
                out.rough[slot, roughs] = at
                roughs += 1
            at += 1
        out.used[slot] = at
