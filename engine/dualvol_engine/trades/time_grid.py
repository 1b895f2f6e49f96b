"""The dates on which the control may change."""

import itertools

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.trades.trade import Trade

_SHORTEST = 1e-9  # step, as a share of its period: shorter ones would be mostly rounding
_SAME_TIME = 1e-8  # of the maturity
# Of the mean loss, added to each. A step that loses nothing is then about three times as long as
# the others, which the martingale and the interpolation between fits can still follow.
_FLOOR = 0.125
# A step into a jump loses the root of its length. Cut into many, it does as a smooth one that loses
# this many times as much.
_INTO_A_JUMP = 5.0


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
    multiple = multiple if len(ends) + len(breakpoints) > 2 else 1
    claims = np.diff(ends) * np.sqrt([contract.stake(end) for end in ends[1:]])
    counts = _rounded(claims / claims.sum() * steps, multiple)
    times = [np.zeros(1)]
    grading = _resolved(_grading(trade, steepest), counts.max())
    for start, end, count in zip(ends[:-1], ends[1:], counts, strict=True):
        cuts = np.array([start, *breakpoints[(breakpoints > start) & (breakpoints < end)], end])
        left = ((end - cuts) / (end - start)) ** (1 / grading)
        for (first, last), cut in zip(itertools.pairwise(left), cuts[1:], strict=True):
            own = int(_rounded(count * (first - last), multiple))
            shares = np.linspace(first, last, own + 1)[1:-1]
            times.append(np.append(end - (end - start) * shares**grading, cut))
    return np.concatenate(times)


def measured_times(
    trade: Trade, pilot: Floats, losses: Floats, steps: int, steepest: float = 3.0
) -> Floats:
    """About `steps` steps that lose alike, from the losses on a pilot's `graded_times`.

    A step loses about its length squared. So each of the pilot's gets steps in proportion to the
    root of its loss. Within it they are graded toward the next contract date.
    """
    ends = np.array(trade.contract.dates)
    cuts = np.searchsorted(pilot, np.union1d(periods_of(trade), ends))
    spans = list(itertools.pairwise(cuts))
    into_jumps = np.isin(pilot[1:], ends) & trade.contract.jumps
    smoothed = np.hstack([_smoothed(losses[first:last]) for first, last in spans])
    losses = np.maximum(smoothed, _INTO_A_JUMP * losses * into_jumps)
    totals = np.append(0, np.cumsum(np.sqrt(losses + _FLOOR * losses.mean())))
    counts = _rounded(np.diff(totals[cuts]) / totals[-1] * steps, 4 if len(spans) > 1 else 1)
    grading = _resolved(steepest if trade.contract.jumps else _grading(trade, steepest), steps)
    times = [np.zeros(1)]
    for (first, last), count in zip(spans, counts, strict=True):
        end = ends[ends >= pilot[last]].min()
        left = (end - pilot[first : last + 1]) ** (1 / grading)
        wanted = np.linspace(totals[first], totals[last], int(count) + 1)[1:-1]
        inner = end - np.interp(wanted, totals[first : last + 1], left) ** grading
        times.append(np.append(inner, pilot[last]))
    return np.concatenate(times)


def _grading(trade: Trade, steepest: float) -> float:
    contract = trade.contract
    periods = len(np.union1d([0], contract.dates)) - 1
    grading = min(3.0 if contract.jumps else 1.5, steepest)
    early = any(each < contract.maturity for each in contract.holder_exercise_times)
    if contract.american or early:
        grading = 1.0
    if periods > 1:
        grading = min(grading, 2.0 if contract.jumps else 1.25)
    if contract.hedged:  # hedges leave kinks of both signs, close together
        grading = max(grading, min(2.0 + 0.5 * (periods < 4), steepest))
    return grading


def _resolved(grading: float, steps: float) -> float:
    return float(min(grading, np.log(_SHORTEST) / -np.log(max(steps, 2))))


def _rounded(counts: Floats, multiple: int) -> Floats:
    return np.asarray(multiple * np.ceil(counts / multiple - 1e-6).clip(1))


def _smoothed(losses: Floats) -> Floats:
    """Few paths are near a switch on any one step, so each loss is noisy."""
    return np.convolve(np.pad(losses, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")


def periods_of(trade: Trade) -> Floats:
    """The ends of the periods in which the market does not change."""
    return np.hstack([0, _breakpoints(trade), trade.contract.maturity])


def _breakpoints(trade: Trade) -> Floats:
    """Those that are not, but for rounding, a contract date or the one before."""
    taken = np.union1d([0], trade.contract.dates)
    times = trade.market.breakpoints
    apart = np.abs(times[:, None] - taken).min(axis=1) > _SAME_TIME * taken[-1]
    return times[apart & (np.diff(times, prepend=0) > _SAME_TIME * taken[-1]) & (times < taken[-1])]


def subdivided(times: Floats, count: int) -> Floats:
    """With each step cut into so many equal parts."""
    places = count * np.arange(len(times))
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, times))


def halved(dates: Ints) -> Ints:
    """Every second date, counted back from maturity, and the first."""
    return np.union1d(dates[::-2], dates[:1])
