"""Chooses what the value is a function of on each date, and in which basis."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dualvol_engine.contracts.custom import Custom
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.running.slots import Slots
from dualvol_engine.schemes.sampled.basis import Basis, bases_for
from dualvol_engine.schemes.sampled.features import CustomFeatures, LevelFeatures
from dualvol_engine.schemes.sampled.grid import Grid
from dualvol_engine.schemes.sampled.nodes import grid_nodes
from dualvol_engine.schemes.sampled.rainbow import RainbowFeatures, sloping_range
from dualvol_engine.schemes.sampled.slotted import Slotted
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.trade import Trade

GRID_NODES = {2: 128, 3: 32}  # the most along each axis, by the number of assets


class Bases(NamedTuple):
    by_date: list[Basis]
    features: Callable[[int, Floats], Floats] | None  # None if they are the states themselves


def is_gridded(trade: Trade) -> bool:
    """A grid follows strikes and barriers well, and the crease where the lead changes poorly. That
    runs wherever the payoff slopes, and the basis of products has it built in. Only a grid follows
    hedges on single assets."""
    contract = trade.contract
    many_states = contract.state_names and contract.possible_states(0.0) is None
    if many_states or trade.market.assets not in GRID_NODES:
        return False
    if contract.reads_assets or not contract.underlying.is_rainbow:
        return contract.reads_assets and contract.core is not contract
    level_below, level_above = np.isfinite(sloping_range(contract))
    return bool(level_above and (level_below or contract.jumps))


def choose_bases(
    schedule: Schedule,
    design: Design,
    knots: int | None,
    slots: list[Slots],
    pilot: Callable[[int], Iterator[Floats]],
    matrices: Floats,
) -> Bases:
    """`pilot` gives that many training states for each date. `matrices` are the correlations of
    least and most variance. There are `slots` only for a running state with a few values."""
    contract, assets, dates = schedule.contract, schedule.trade.market.assets, range(schedule.steps)
    if is_gridded(schedule.trade):
        most = max(knots or GRID_NODES[assets], 4)
        rows = design.keep_rows(
            "grid_nodes", lambda: (grid_nodes(schedule, d, most) for d in dates)
        )
        pairs = zip(rows, slots or [Slots(np.zeros(0))] * len(dates), strict=True)
        return Bases([Grid(row.reshape(assets, -1), own) for row, own in pairs], None)
    features: Callable[[int, Floats], Floats]
    if contract.underlying.is_rainbow and (slots or not contract.state_names):
        features = rainbow = RainbowFeatures(schedule)
        bases = rainbow.bases(design, pilot(2048), matrices)
    else:
        core = contract.core
        features = (
            CustomFeatures(core, assets) if isinstance(core, Custom) else LevelFeatures(schedule)
        )
        bases = bases_for(design, itertools.starmap(features, enumerate(pilot(4096))), knots)
    return Bases(list(map(Slotted, bases, slots)) if slots else bases, features)
