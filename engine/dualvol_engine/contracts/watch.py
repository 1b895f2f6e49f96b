"""A barrier that is watched at every instant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Watch:
    level: float  # of the underlying: the lowest that is on its upper side
    above: bool  # whether it is touched from below
    pays: bool = False  # whether a touch can bring any cash

    def is_beyond(self, levels: Floats) -> NDArray[np.bool_]:
        return levels >= self.level if self.above else levels < self.level


def in_order(watches: Sequence[Watch]) -> list[int]:
    """Those below and then those above, each in the order in which a path meets them."""
    keys = [(each.above, each.level if each.above else -each.level) for each in watches]
    return sorted(range(len(watches)), key=keys.__getitem__)
