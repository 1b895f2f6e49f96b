"""What a date does to each running state, between its kinks, in the form that kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import inlined
from dualvol_engine.numerics.splines.pieces import Curve

NEVER = -1e300  # the value of what is not allowed
ENDED = -1  # the successor of a state that nothing follows


class Acts(NamedTuple):
    """A row for each state. Levels are before the dividend, and a line is (intercept, slope)."""

    kinks: Floats  # (row, interval): the level above each interval; the last is infinite
    cash: Floats  # (row, interval, 2)
    exercise: Floats  # (row, interval, 2): with the cash; NEVER on a date without the right
    successors: Ints  # (row, interval): the next date's state, or ENDED


def idle_acts(states: int) -> Acts:
    """Of a date on which the contract does nothing."""
    cash, exercise = np.zeros((2, states, 1, 2))
    exercise[..., 0] = NEVER
    return Acts(np.full((states, 1), np.inf), cash, exercise, np.arange(states)[:, None].copy())


def joined(by_date: Sequence[Acts]) -> Acts:
    """The rows of consecutive dates. Successors count rows, on into the date after the last."""
    rows = sum(len(each.kinks) for each in by_date)
    size = max(each.kinks.shape[1] for each in by_date)
    cash, exercise = np.zeros((2, rows, size, 2))
    out = Acts(np.full((rows, size), np.inf), cash, exercise, np.full((rows, size), ENDED))
    start = 0
    for own in by_date:
        stop = start + len(own.kinks)
        successors = np.where(own.successors == ENDED, ENDED, stop + own.successors)
        for table, part in zip(out, own._replace(successors=successors), strict=True):
            table[start:stop, : part.shape[1]] = part
        start = stop
    return out


def cash_curve(acts: Acts, row: int) -> Curve:
    kinks = acts.kinks[row, :-1]
    breaks = kinks.copy() if len(kinks) else np.ones(1)
    powers = np.zeros((len(breaks) + 1, 1, 4))
    powers[:, 0, :2] = acts.cash[row]
    powers[:, 0, 0] += powers[:, 0, 1] * np.append(breaks[0], breaks)
    return Curve(breaks, powers, np.arange(len(breaks)))


@inlined
def interval_of(acts: Acts, row: int, level: float) -> int:
    return rank(acts.kinks[row], acts.kinks.shape[1] - 1, level) if acts.kinks.shape[1] > 1 else 0


@inlined
def on_line(lines: Floats, row: int, interval: int, level: float) -> float:
    return float(lines[row, interval, 0] + lines[row, interval, 1] * level)
