"""The dates on which the control may change."""

import itertools

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.trades.trade import Trade

_SHORTEST = 1e-9  # step, as a share of its period: shorter ones would be mostly rounding
_SAME_TIME = 1e-8  # of the maturity


def graded_times(trade: Trade, steps: int, multiple: int = 1, steepest: float = 3.0) -> Floats:
    """About `steps` steps, with every contract date and every breakpoint among the times.

    Between two contract dates, tₖ goes as 1 − (1 − k/n)^q: the rougher the payoff, the more the
    times crowd toward it, with q up to `steepest`. If there are several periods, each loses about
    its stake over its steps, so they go as the stake's root. And each gets a multiple of `multiple`
    steps, so that coarser grids keep their ends.
    """
    contract = trade.contract
    ends = np.union1d([0], contract.dates)
    breakpoints = _breakpoints(trade)
    grading = min(3.0 if contract.jumps else 1.5, steepest)
    if contract.american or any(each < ends[-1] for each in contract.exercise_times):
        grading = 1.0
    if len(ends) > 2:
        grading = min(grading, 2.0 if contract.jumps else 1.25)
    if contract.hedged:  # hedges leave kinks of both signs, close together
        grading = max(grading, min(2.0 + 0.5 * (len(ends) < 5), steepest))
    multiple = multiple if len(ends) + len(breakpoints) > 2 else 1

    def rounded(count: Floats) -> Floats:
        return multiple * np.ceil(count / multiple - 1e-6).clip(1)

    claims = np.diff(ends) * np.sqrt([contract.stake(end) for end in ends[1:]])
    counts = rounded(claims / claims.sum() * steps)
    times = [np.zeros(1)]
    grading = min(grading, np.log(_SHORTEST) / -np.log(max(*counts, 2)))
    for start, end, count in zip(ends[:-1], ends[1:], counts, strict=True):
        cuts = np.array([start, *breakpoints[(breakpoints > start) & (breakpoints < end)], end])
        left = ((end - cuts) / (end - start)) ** (1 / grading)
        for (first, last), cut in zip(itertools.pairwise(left), cuts[1:], strict=True):
            shares = np.linspace(first, last, int(rounded(count * (first - last))) + 1)[1:-1]
            times.append(np.append(end - (end - start) * shares**grading, cut))
    return np.concatenate(times)


def periods_of(trade: Trade) -> Floats:
    """The ends of the periods in which the market does not change."""
    return np.hstack([0, _breakpoints(trade), trade.contract.maturity])


def _breakpoints(trade: Trade) -> Floats:
    """Those that are not, but for rounding, a contract date or the one before."""
    taken = np.union1d([0], trade.contract.dates)
    times = trade.market.breakpoints
    apart = np.abs(times[:, None] - taken).min(axis=1) > _SAME_TIME * taken[-1]
    return times[apart & (np.diff(times, prepend=0) > _SAME_TIME * taken[-1]) & (times < taken[-1])]


def halved(dates: Ints) -> Ints:
    """Every second date, counted back from maturity, and the first."""
    return np.union1d(dates[::-2], dates[:1])
