"""An even mesh in the underlying's logarithm (or its level), and a contract's dates on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.contracts.hedges import with_hedges
from dualvol_engine.hedging.stand_in import StandIn
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints

_RANGE = 5.5  # standard deviations to each side
_NODES = 640
_MOST_NODES = 2048
_TO_FIRST_DATE = 16  # meshes in the standard deviation until then
_PARTS = 8  # of a cell, over which a date's amounts are averaged
_ENDED = 1e30  # each entry of the state, once nothing is left of the contract


class Mesh:
    """It moves with the forward. A position counts meshes from the first node."""

    def __init__(self, stand_in: StandIn) -> None:
        moves = stand_in.moves
        contract = stand_in.schedule.contract
        times = stand_in.schedule.times
        self.lognormal = moves.lognormal
        start = float(stand_in.start @ stand_in.weights)
        growth = moves.growth * moves.lengths[:, None]
        self.carried = np.exp(np.append(0, np.cumsum(growth[:, 0])))
        self.units = moves.roots / (1 if self.lognormal else self.carried[1:])
        deviations = moves.vols * self.units[:, None]
        means = (growth - growth[:, :1] - deviations**2 / 2) * self.lognormal
        variances = np.cumsum(deviations.max(axis=1) ** 2)
        least = 1e-3 * (1 if self.lognormal else max(abs(start), 1e-3))
        up = down = max(_RANGE * variances[-1] ** 0.5 + np.abs(means).max(axis=1).sum(), least)
        paid = np.sum(stand_in.drops / self.carried)
        if self.lognormal:
            down -= np.log(max(1 - paid / start * np.exp(down), 0.05))
        else:
            up = up + max(-paid, 0)
            down = down + max(paid, 0)
        first = variances[
            np.searchsorted(times, next(t for t in contract.dates if t > 0) * 0.999) - 1
        ]
        nodes = max(
            _NODES * (1 + contract.jumps), (up + down) * _TO_FIRST_DATE / (first + 1e-300) ** 0.5
        )
        self.nodes = int(min(nodes, _MOST_NODES))
        self.size = (up + down) / (self.nodes - 1)
        self.start = round(down / self.size)
        self.origin = (np.log(start) if self.lognormal else start) - self.start * self.size
        self.means = means / self.size
        self.deviations = deviations / self.size

    def levels(self, date: int, positions: Floats) -> Floats:
        x = self.origin + self.size * positions
        return np.asarray(self.carried[date] * (np.exp(x) if self.lognormal else x))

    def positions(self, date: int, levels: Floats) -> Floats:
        """Those beyond an end are at it."""
        x = levels / self.carried[date]
        x = np.log(np.maximum(x, 1e-300)) if self.lognormal else x
        return np.clip((x - self.origin) / self.size, 0, self.nodes - 1)


@dataclass(frozen=True)
class Event:
    """A date with a dividend or a payment. Rows are (slot × node), from before it."""

    cash: Floats  # (row, 1 + len(due)): the signed contract's, and then the hedges'
    due: list[int]
    moves: scipy.sparse.csr_array  # (row, row after it): chances
    states: Floats  # (slot after it, state)

    @property
    def columns(self) -> list[int]:
        return [0, *(1 + at for at in self.due)]


def act(
    stand_in: StandIn, date: int, levels: Floats, states: Floats
) -> tuple[Floats, list[int], Floats]:
    """The cash, the hedges that are due, and the next states. The last entry of one is its
    ending."""
    schedule = stand_in.schedule
    hedged = with_hedges(schedule.contract)
    time = stand_in.schedule.time(date)
    prices = Prices(levels)
    core = hedged.core
    cash = np.zeros(len(levels))
    live = np.flatnonzero(states[:, -1] == 0)
    if date in schedule.own_times and time in core.dates:
        outcome = core.act(time, Prices(levels[live]), states[live, :-1])
        states = states.copy()
        cash[live], states[live, :-1] = schedule.discounts[date] * outcome.cash, outcome.state
        states[live[outcome.ended | (time == core.maturity)]] = _ENDED
    due = hedged.due(time) if date in schedule.own_times else []
    paid = (abs(schedule.discounts[date]) * hedged.pays(at, prices) for at in due)
    return np.column_stack([cash, *paid]), due, states


def first_states(stand_in: StandIn, count: int) -> Floats:
    return np.tile([*stand_in.schedule.contract.core.initial, 0.0], (count, 1))


def slots_of(states: Floats, known: Floats) -> Ints:
    gaps = sum(np.abs(a[:, None] - b) for a, b in zip(states.T, known.T, strict=True))
    return np.asarray(np.argmin(gaps, axis=1))


def events_on(stand_in: StandIn, mesh: Mesh) -> Iterator[tuple[int, Event]]:
    """The slots are the states that the contract can have reached."""
    known = first_states(stand_in, 1)
    nodes = mesh.nodes
    positions = (np.arange(nodes * _PARTS, dtype=float) + 0.5) / _PARTS - 0.5
    for date in sorted({*stand_in.schedule.own_times, *stand_in.schedule.dividends}):
        levels = mesh.levels(date, positions)
        drop = stand_in.drops[date]
        levels = ex_dividend(levels, drop, mesh.lognormal)
        targets = np.arange(nodes, dtype=float)
        if drop:
            targets = ex_dividend(mesh.levels(date, targets), drop, mesh.lognormal)
            targets = mesh.positions(date, targets)
        if date == 0:  # only the start is reached, and it is no average over its cell
            levels[mesh.start * _PARTS :][:_PARTS] = stand_in.start @ stand_in.weights - drop
        before = np.repeat(known, len(levels), axis=0)
        cash, due, states = act(stand_in, date, np.tile(levels, len(known)), before)
        changes = np.flatnonzero(np.append(True, np.any(states[1:] != states[:-1], axis=1)))
        after, slots = np.unique(states[changes].round(12), axis=0, return_inverse=True)
        slots = np.repeat(slots.ravel(), np.diff(changes, append=len(states)))
        rows = np.arange(len(states)) // _PARTS
        below = np.minimum(targets.astype(int), nodes - 2)[rows % nodes]
        share = targets[rows % nodes] - below
        columns = slots * nodes + below
        entries = np.append(1 - share, share) / _PARTS
        places = np.tile(rows, 2), np.append(columns, columns + 1)
        moves = scipy.sparse.csr_array((entries, places), (len(known) * nodes, len(after) * nodes))
        moves.eliminate_zeros()
        yield date, Event(cash.reshape(-1, _PARTS, cash.shape[1]).mean(axis=1), due, moves, after)
        known = after
