"""Running states that are few enough to list, and a value with a spline for each."""

import bisect
import functools
from dataclasses import dataclass

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.bases.splines.basis import SplineValue, Work, by_group
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.states import listed_states
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.rows import nearest_rows
from dualvol_engine.numerics.splines.pieces import Curve, Pieces, evaluate
from dualvol_engine.trades.needs import Need
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.trade import Trade

# Work and memory grow with the states. Beyond these, interpolating between a few is far cheaper.
_MOST_STATES = 40  # on a date: three years of monthly coupons with memory
_MOST_IN_ALL = 2048  # over the contract's dates: four years of a barrier that is watched daily


def states_of(trade: Trade) -> list[Floats] | None:
    """(state, entry) before each of the contract's dates, if they can be listed."""
    return trade.once(_listed)


def can_be_listed(contract: Contract) -> bool:
    return listed_states(contract, _MOST_STATES, _MOST_IN_ALL) is not None


def _listed(trade: Trade) -> list[Floats] | None:
    return listed_states(trade.contract, _MOST_STATES, _MOST_IN_ALL)


LISTED_STATES = Need(
    "no running state, or one whose values are few enough to list",
    lambda trade: not trade.contract.state_names or states_of(trade),
)


def states_on(schedule: Schedule, design: Design) -> list[Floats]:
    """The same on each date of a grid. Empty if the contract has no running state."""
    entries = len(schedule.contract.state_names)
    if not entries:
        return []

    def rows() -> list[Floats]:
        listed = states_of(schedule.trade)
        assert listed is not None
        own = sorted(schedule.own_times)
        return [listed[bisect.bisect_left(own, date)] for date in range(len(schedule.times))]

    return [row.reshape(-1, entries) for row in design.keep_rows("listed_states", rows)]


@dataclass(frozen=True)
class ListedValue(SplineValue):
    """Of one factor. A state that is not listed, as an ended path's can be, takes the nearest."""

    states: Floats  # (state, entry)
    curves: list[Curve]
    pieces: Pieces  # the same, as the kernels read them

    def __call__(self, states: Floats) -> Floats:
        values = np.empty(len(states))
        _evaluate(self.pieces, self._slots(states), states[:, 0].copy(), values)
        return values

    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        return by_group(self._slots(states), self._sections.__getitem__, work)

    def _slots(self, states: Floats) -> Ints:
        return nearest_rows(states[:, 1:], self.states)

    @functools.cached_property
    def _sections(self) -> list[Pieces]:
        slots = range(len(self.states))
        return [Pieces._make(table[slot : slot + 1] for table in self.pieces) for slot in slots]


@kernel
def _evaluate(pieces: Pieces, slots: Ints, levels: Floats, out: Floats) -> None:
    for at in range(levels.size):
        out[at] = evaluate(pieces, slots[at], levels[at])[0]
