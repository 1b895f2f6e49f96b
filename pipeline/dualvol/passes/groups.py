"""Shares the blocks of training paths among the workers, and adds up what they find.

Sums follow one binary tree over the blocks, so their bits do not depend on the sharing.
"""

import functools
import itertools
import math
from collections.abc import Iterable

from dualvol.passes.held import BUDGET
from dualvol.planning.plan import Plan, shares
from dualvol_engine.numerics.least_squares import NormalEquations

_TASK = 3e-3  # seconds that each task of a date adds to it, in the scheduler and in messages
_ROUND_TRIP = 0.01  # seconds, for gathering a date's sums and sending out its fit

Equations = dict[int, NormalEquations]  # by grid
Subtree = tuple[range, Equations]  # 2ᵏ blocks, from a multiple of 2ᵏ


def groups_for(plan: Plan, places: int) -> list[range]:
    """One for each place, unless the scheduler would then take longer than they do."""
    blocks = plan.training.blocks
    seconds = plan.regression_work / plan.scheme.steps
    worthwhile = round(math.sqrt(seconds / _TASK)) if seconds > 2 * _ROUND_TRIP else 1
    count = math.ceil(blocks / math.ceil(blocks / max(min(places or 2, worthwhile), 1)))
    return shares(blocks, count)


def splits_by_grid(plan: Plan, places: int) -> bool:
    """Two processes do better with the run's own grid for one and the coarser grids for the other,
    as they then exchange nothing."""
    return places == 2 and len(plan.grids) > 1 and len(groups_for(plan, places)) == 2


def dates_held(plan: Plan, group: range) -> int:
    """How many fit in memory, with room for a second group."""
    return max(BUDGET // (2 * len(group) * plan.block_date_bytes), 1)


def merged(subtrees: Iterable[Subtree]) -> list[Subtree]:
    """As few as cover the same blocks, which must come in order."""
    found: list[Subtree] = []
    for blocks, equations in subtrees:
        while found and len(found[-1][0]) == len(blocks) and blocks.stop % (2 * len(blocks)) == 0:
            earlier, more = found.pop()
            blocks = range(earlier.start, blocks.stop)
            equations = _added(more, equations)
        found.append((blocks, equations))
    return found


def total(parts: Iterable[list[Subtree]]) -> Equations:
    return functools.reduce(_added, (each for _, each in merged(itertools.chain(*parts))))


def _added(first: Equations, second: Equations) -> Equations:
    return {grid: first[grid] + second[grid] for grid in first}
