"""Lists the values of a running state that takes a few, and checks that the kinks describe it.

A payoff and a global dual that are drawn from the kinks are right only if, from one kink up to the
next, a date's new state is constant and its amounts are linear.
"""

import itertools

import numpy as np

from dualvol_engine.contracts.contract import Contract, Outcome, Prices
from dualvol_engine.numerics.arrays import Floats

SLIVER = 1e-9  # of their level: kinks that are closer share a knot, at the lowest of them
_SHARES = np.linspace(0, 1, 9)  # of an interval between kinks, where it is probed
_ROUNDING = 1e-9  # of the amounts


def listed_states(contract: Contract, most: int, most_in_all: int) -> list[Floats] | None:
    """(state, entry), just before each of its dates. Each date's lead only to the next date's.

    None if there are more than `most` on a date or `most_in_all` over the dates, or if the kinks
    do not describe what a date does.
    """
    if contract.reads_assets or contract.possible_states(0.0) is None:
        return None
    found = []
    reached = {tuple(contract.initial)}
    for time, kinks in zip(contract.dates, _kinks_by_date(contract), strict=True):
        possible = itertools.product(*contract.possible_states(time) or [])
        states = np.array(sorted({*reached, *possible}), dtype=float)
        found.append(states)
        most_in_all -= len(states)
        if len(states) > most or most_in_all < 0:
            return None
        levels = _probes(kinks)
        prices = Prices(np.tile(levels.ravel(), len(states)))
        outcome = contract.act(time, prices, states.repeat(levels.size, axis=0))
        if not _described(contract, time, levels, outcome):
            return None
        going_on = outcome.state[:: len(_SHARES)][~outcome.ended[:: len(_SHARES)]]
        reached = set(map(tuple, going_on.tolist()))
    return found


def _kinks_by_date(contract: Contract) -> list[Floats]:
    """Exercise can take what later dates would pay, and so has their kinks too."""
    later = set[float]()
    found = []
    for time in reversed(contract.dates):
        own = set(contract.kinks(time))
        later |= own
        found.append(np.array(sorted(later if contract.takes_later_kinks(time) else own) or [1.0]))
    return found[::-1]


def _probes(kinks: Floats) -> Floats:
    """(interval, probe): from each kink up to the last number before the next."""
    beyond = 3 * max(np.abs(kinks).max(), 1.0)
    low = np.append(kinks[0] - beyond, kinks)[:, None]
    high = np.nextafter(np.append(kinks, kinks[-1] + beyond), -np.inf)[:, None]
    return np.asarray(np.minimum(low + _SHARES * (high - low), high))


def _described(contract: Contract, time: float, levels: Floats, outcome: Outcome) -> bool:
    """A fit cannot follow a jump at the upper end of a sliver, so before maturity none may be."""
    early = time < contract.maturity
    slivers = early & (np.diff(levels[:, 0]) <= SLIVER * np.abs(levels[1:, 0]))

    def misfit(values: Floats, linear: bool) -> float:
        table = values.reshape(-1, *levels.shape)
        rise = (table[..., -1:] - table[..., :1]) * linear
        off_the_line = np.abs(table - table[..., :1] - rise * _SHARES).max()
        jumps = np.diff(table[..., 0])[:, slivers]
        return float(np.abs(jumps).max(initial=off_the_line))

    size = contract.size(np.abs(levels).max())
    amounts = [each for each in (outcome.cash, outcome.exercise) if each is not None]
    if not all(misfit(each, True) <= _ROUNDING * (np.abs(each).max() + size) for each in amounts):
        return False
    return not early or misfit(np.vstack([outcome.state.T, outcome.ended]), False) == 0
