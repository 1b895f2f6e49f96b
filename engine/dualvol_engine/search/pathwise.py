"""Multi-start local search for the best control sequence on one path of noise.

Moving one date's control moves every later state, and later controls that stay put are then
wrong for it. So most moves keep the policy's feedback: each date maximises its continuation
value plus a linear tilt, which is what the adjoint says hindsight adds. Projected gradient
steps finish the job. The cost is linear in steps × controls.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dualvol_engine.numerics.arrays import Floats

_FEEDBACK_ROUNDS = 4
_GRADIENT_STEPS = 10
_BACKTRACKS = 4
_FEW_CONTROLS = 32  # in all: such coarse grids are rough, and small enough to sweep one by one


@dataclass(frozen=True)
class Candidate:
    value: float
    controls: Floats  # (step, control)
    states: Floats


class Landscape(Protocol):
    """Reward less martingale on one path, as a function of the controls."""

    low: Floats  # (control,)
    high: Floats

    @property
    def signal(self) -> Floats:
        """(step, control): positive where a high control pushes the underlying up."""

    def evaluate(self, controls: Floats) -> Candidate: ...

    def respond(self, tilts: Floats) -> Candidate:
        """Follow the policy, with tilts·control added to each date's continuation value."""

    def gradients(self, candidate: Candidate) -> tuple[Floats, Floats]:
        """Of the whole objective, and of each date's continuation value, in the controls."""


def maximise(landscape: Landscape, effort: int = 1) -> Candidate:
    """The best sequence found: never below the policy's, nor below that of a lesser effort."""
    policy = landscape.respond(np.zeros_like(landscape.signal))
    starts = [policy, *map(landscape.evaluate, _standard_starts(landscape))]
    found = [_feed_back(landscape, start, _FEEDBACK_ROUNDS) for start in starts]
    found += _swept(landscape, starts, _FEW_CONTROLS // 4)
    best = _polish(landscape, _best(found), _GRADIENT_STEPS)
    if effort > 1:
        best = _best([best, *_swept(landscape, [], effort * _FEW_CONTROLS)])
        best = _polish(landscape, best, effort * _GRADIENT_STEPS)
        for controls in _scattered_starts(landscape, best.controls, 2 * effort):
            start = landscape.evaluate(controls)
            found = [start, _feed_back(landscape, start, 2 * _FEEDBACK_ROUNDS)]
            best = _best([best, *(_polish(landscape, each, _GRADIENT_STEPS) for each in found)])
    return best


def _best(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.value)


def _standard_starts(landscape: Landscape) -> list[Floats]:
    low, high, up = landscape.low, landscape.high, landscape.signal > 0
    return [
        np.tile((low + high) / 2, (len(up), 1)),
        np.where(up, high, low),
        np.where(up, low, high),
    ]


def _scattered_starts(landscape: Landscape, around: Floats, count: int) -> Iterator[Floats]:
    """`around`, with a random stretch of dates steering random assets one way or the other."""
    rng = np.random.default_rng(0)
    steps, size = around.shape
    for index in range(count):
        first, last = np.sort(rng.choice(steps + 1, 2, replace=False))
        direction = rng.choice([-1, 1], (1, size, around.shape)[index % 3])
        steered = np.where(landscape.signal * direction > 0, landscape.high, landscape.low)
        controls = around.copy()
        controls[first:last] = steered[first:last]
        yield controls


def _feed_back(landscape: Landscape, start: Candidate, rounds: int) -> Candidate:
    best, tilts = start, None
    current = start
    for _ in range(rounds):
        whole, myopic = landscape.gradients(current)
        wanted = whole - myopic
        # After a move that lost value, go only half way.
        tilts = wanted if tilts is None or current is best else (tilts + wanted) / 2
        previous, current = current, landscape.respond(tilts)
        best = _best([best, current])
        if current.value == previous.value:
            break
    return best


def _swept(landscape: Landscape, starts: list[Candidate], count: int) -> list[Candidate]:
    """Sweeps from the starts and from random points, if there are few enough controls."""
    shape = landscape.signal.shape
    if shape[0] * shape[1] > _FEW_CONTROLS:
        return []
    shares = np.random.default_rng(0).choice([0, 0, 0.5, 1, 1], (count, *shape))
    scattered = map(landscape.evaluate, landscape.low + shares * (landscape.high - landscape.low))
    return [_sweep(landscape, start) for start in (*starts, *scattered)]


def _sweep(landscape: Landscape, best: Candidate) -> Candidate:
    """Try each control at its ends and middle, until none gains."""
    levels = np.linspace(landscape.low, landscape.high, 3)
    previous = None
    while best is not previous:
        previous = best
        for date, control in np.ndindex(best.controls.shape):
            for level in set(levels[:, control]) - {best.controls[date, control]}:
                controls = best.controls.copy()
                controls[date, control] = level
                best = _best([best, landscape.evaluate(controls)])
    return best


def _polish(landscape: Landscape, best: Candidate, steps: int) -> Candidate:
    low, high = landscape.low, landscape.high
    length = 1.0
    for _ in range(steps):
        slope = landscape.gradients(best)[0] * (high - low)
        slope[np.where(slope > 0, best.controls >= high, best.controls <= low)] = 0
        steepest = np.abs(slope).max()
        if steepest == 0:
            break
        for _ in range(_BACKTRACKS):
            moved = best.controls + length / steepest * slope * (high - low)
            tried = landscape.evaluate(np.clip(moved, low, high))
            if tried.value > best.value:
                best, length = tried, 3 * length
                break
            length /= 5
        else:
            break
    return best
