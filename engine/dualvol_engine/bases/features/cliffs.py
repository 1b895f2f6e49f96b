"""The cliff that a payoff's jump at a watched level leaves in the value before it.

It ends up sharper than a grid's nodes, and a spline through it rings. But for one asset it has a
closed form: the jump, times the chance of a touch in the time that is left. So that is taken out
before the fit, and put back after it. What is left is where two assets are near the level at once.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from dualvol_engine.bases.slots import Slots
from dualvol_engine.contracts.contract import Prices
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.trades.schedule import Schedule

_REACH = 4.0  # erf is 1 to 2e-8 beyond it
_LEAST_VOLATILITY = 0.05  # of the highest
_INSIDE = 1e-9  # of the level


@dataclass(frozen=True)
class Cliff:
    levels: Floats  # (asset,): in the log prices
    scales: Floats  # (asset,): what turns a gap into erf's argument, which is positive inside
    jumps: Floats  # (slot,)

    def __call__(self, slots: Slots, states: Floats) -> Floats:
        runs, weights = slots.runs(states[:, len(self.levels) :])
        values = np.zeros(len(states))
        _evaluate(
            self.levels,
            self.scales,
            weights @ self.jumps,
            runs,
            np.ascontiguousarray(states),
            values,
        )
        return values


@kernel
def _evaluate(
    levels: Floats, scales: Floats, jumps: Floats, runs: Ints, states: Floats, out: Floats
) -> None:
    for row in range(len(states)):
        jump = jumps[runs[row]]
        if jump == 0:
            continue
        untouched = 1.0
        for j in range(len(levels)):
            gap = (states[row, j] - levels[j]) * scales[j]
            if gap < _REACH:
                untouched *= math.erf(gap) if gap > -_REACH else -1.0
        out[row] = jump * (untouched - 1)


def cliffs_in(row: Floats, assets: int, slots: Slots) -> list[Cliff]:
    table = row.reshape(-1, 2 * assets + slots.size)
    return [Cliff(*np.split(each, [assets, 2 * assets])) for each in table]


def cliff_row(schedule: Schedule, date: int, slots: Slots) -> Floats:
    """Each cliff's levels, scales and jumps in turn: for each level, of its next jump."""
    contract = schedule.contract
    underlying = contract.underlying
    row = list[float]()
    for at, watch in enumerate(() if contract.reads_assets else contract.watches):
        if watch.level <= 0 or (underlying.kind == "min") == watch.above:  # no one asset can touch
            continue
        ahead = (
            (d, _jumps(schedule, d, at, slots)) for d in sorted(schedule.own_times) if d > date
        )
        for later, jumps in itertools.islice(((d, j) for d, j in ahead if j.any()), 1):
            now, then = schedule.times[[date, later]]
            market = schedule.trade.market.over(now, then)
            # Inside a jump up the value is concave, so the volatility is the lowest.
            vols = market.vol_min if jumps.sum() > 0 else market.vol_max
            vols = np.maximum(vols, _LEAST_VOLATILITY * market.vol_max.max() + 1e-9)
            scales = (-1 if watch.above else 1) / (vols * np.sqrt(2 * (then - now)))
            row += [*np.log(watch.level / underlying.weights), *scales, *jumps]
    return np.array(row)


def _jumps(schedule: Schedule, date: int, watch: int, slots: Slots) -> Floats:
    """(slot,): what a date pays just inside a level, less what a touch just before it would."""
    own = schedule.contract.watches[watch]
    touched, rebates = schedule.touch(date - 1, watch, slots.states)
    there = Prices(np.full(slots.size, own.level * (1 - _INSIDE if own.above else 1 + _INSIDE)))
    before, after = (schedule.act(date, None, there, each) for each in (slots.states, touched))
    return np.asarray(before.cash - after.cash - rebates * (date == schedule.steps))
