"""The kernel of a reduced underlying's step and its martingale."""

import math

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.pieces import Pieces, evaluate
from dualvol_engine.processes.one_factor.law import Moves, continuation, step


@kernel
def advance_all(
    moves: Moves,
    date: int,
    levels: Floats,
    controls: Floats,
    normals: Floats,
    next_value: Pieces,
    scratch: Floats,
    after: Floats,
    gains: Floats,
) -> None:
    """The next level and −ΔM under each of the controls, (n, option)."""
    for at in range(levels.size):
        for option in range(controls.shape[1]):
            control = int(controls[at, option])
            mean = levels[at] * math.exp(moves.growth[date, control] * moves.lengths[date])
            deviation = moves.vols[date, control] * moves.roots[date]
            after[at, option] = level = step(mean, deviation, normals[at], moves.lognormal)
            expected = continuation(
                moves, date, control, levels[at], next_value, at % next_value.used.size, scratch
            )[0]
            gains[at, option] = expected - evaluate(next_value, at % next_value.used.size, level)[0]
