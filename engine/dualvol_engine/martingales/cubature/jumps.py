"""A control variate for the step into a date on which a best-of or worst-of value jumps.

No rule of a few nodes integrates a jump. But the value is nearly continuous once the jump's size
times the indicator of an orthant is taken out. Along the line on which the nearest asset moves,
the orthant's probability is a normal one, and what is left for the rule is continuous. The size is
fixed before the step, so a rule that was unbiased stays so.
"""

import math

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import dot, normal_tail
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.processes.log_prices.moves import Mover
from dualvol_engine.trades.schedule import Schedule

_REACH = 6.0  # of a step's typical deviation
_ASIDE = 1e-9  # of a log price: far above the margin on a level


class Jumps:
    """On one date. In the orthant no asset is beyond its threshold, to the contract's side."""

    def __init__(self, schedule: Schedule, date: int) -> None:
        underlying = schedule.contract.underlying
        levels = np.array([each for each in schedule.near_kinks(date) if each > 0])[:, None]
        self.side = 1 if underlying.kind == "min" else -1
        self.thresholds = np.log(levels / underlying.weights + schedule.dividends.get(date, 0))

    def missed(
        self, next_value: ValueFunction, mover: Mover, states: Floats, choices: Floats, rule: Floats
    ) -> Floats:
        """What to add to the rule's expectation of `next_value`: (n, option)."""
        assets = mover.assets
        missed = np.zeros(choices.shape[:2])
        rule = np.pad(rule, [(0, 0), (1, 0), (0, 0)])
        rule[:, 0, -1] = 1 - rule[..., -1].sum(axis=1)
        for threshold in self.thresholds:
            rows = self._within(mover, states, threshold)
            if not len(rows):
                continue
            own = choices[rows]
            errors = np.empty((len(rows), choices.shape[1]))
            centres = mover.centres(states[rows], own[..., :assets])[..., :assets]
            _errors(
                self.side * (centres - threshold),
                self.side * mover.loadings(own),
                rule if len(rule) == 1 else rule[rows],
                np.zeros(assets),
                errors,
            )
            inside, outside = self._across(next_value, states[rows], threshold)
            missed[rows] += (inside - outside)[:, None] * errors
        return missed

    def near(self, next_value: ValueFunction, mover: Mover, states: Floats) -> Ints:
        """The rows whose step may well cross a jump in their value."""
        near = np.zeros(len(states), bool)
        for threshold in self.thresholds:
            if len(rows := self._within(mover, states, threshold)):
                inside, outside = self._across(next_value, states[rows], threshold)
                near[rows] |= ~np.isclose(inside, outside, atol=0)
        return np.flatnonzero(near)

    def _within(self, mover: Mover, states: Floats, threshold: Floats) -> Ints:
        room = self.side * (states[:, : mover.assets] - threshold)
        return np.flatnonzero(np.abs(np.min(room / mover.deviations, axis=1)) < _REACH)

    def _across(self, next_value: ValueFunction, states: Floats, threshold: Floats) -> Floats:
        """(2, n): the values on each side of the nearest face of the orthant."""
        room = self.side * (states[:, : len(threshold)] - threshold)
        nearest = np.arange(len(threshold)) == room.argmin(axis=1)[:, None]
        points = np.array([states, states], dtype=float)
        for point, aside in zip(points, (_ASIDE, -_ASIDE), strict=True):
            moved = np.where(nearest, aside, np.maximum(room, _ASIDE))
            point[:, : len(threshold)] = threshold + self.side * moved
        return next_value(points.reshape(-1, states.shape[1])).reshape(2, -1)


@inlined
def _above(x: float) -> float:
    tail = normal_tail(abs(x))[0]
    return tail if x > 0 else 1 - tail


@routine
def _error_at(room: Floats, loadings: Floats, node: Floats, nearest: int, slopes: Floats) -> float:
    """The orthant's probability on the line through a node, less its indicator at the node."""
    along = dot(loadings[nearest], node[: len(room)]) / slopes[nearest]
    low = -np.inf
    high = np.inf
    inside = 1.0
    for j in range(len(room)):
        there = room[j] + dot(loadings[j], node[: len(room)])
        inside *= there >= 0
        if slopes[j] > 0:
            low = max(low, along - there / slopes[j])
        elif slopes[j] < 0:
            high = min(high, along - there / slopes[j])
        elif there < 0:
            low = np.inf
    return (_above(low) - (_above(high) if high < np.inf else 0.0) if low < high else 0.0) - inside


@kernel
def _errors(rooms: Floats, loadings: Floats, rule: Floats, slopes: Floats, out: Floats) -> None:
    for row in range(len(out)):
        nodes = rule[min(row, len(rule) - 1)]
        for option in range(out.shape[1]):
            room = rooms[row, option]
            own = loadings[row, option]
            nearest, least, out[row, option] = -1, np.inf, 0.0
            for j in range(len(room)):
                deviation = math.sqrt(dot(own[j], own[j]))
                if deviation > 0 and room[j] / deviation < least:
                    nearest = j
                    least = room[j] / deviation
            if nearest < 0:
                continue
            for j in range(len(room)):
                slopes[j] = dot(own[j], own[nearest]) / math.sqrt(dot(own[nearest], own[nearest]))
            for node in range(len(nodes)):
                error = _error_at(room, own, nodes[node], nearest, slopes)
                out[row, option] += nodes[node, -1] * error
