"""Checks what a contract says of its shape against what its `act` does.

Most of a description can only cost width. But with no running state, the payoff that the martingale
and the global dual use is drawn from the kinks, and a missing one would give a wrong bound.
"""

import itertools

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.trades.trade import Trade

_DEVIATIONS = 7.0  # the chance beyond is that of rounding
_INSET = 1e-6  # of an interval between kinks, for its outer probes; and the narrowest, of its level
_SHARES = np.linspace(_INSET, 1 - _INSET, 33)
_ROUNDING = 1e-9  # of the amounts


class ShapeError(ValueError):
    """A contract's description does not match its `act`."""


def check_shape(trade: Trade) -> None:
    contract = trade.contract
    if contract.state_names or contract.reads_assets:
        return
    name = type(contract).__name__
    reach = trade.levels(_DEVIATIONS)
    kinks = set[float]()
    for time in reversed(contract.dates):
        own = set(contract.kinks(time))
        kinks |= own  # exercise can take what later dates would pay
        for amount, known in (("cash", own), ("exercise", kinks)):
            levels = _probes(sorted({*reach, *filter(reach.holds, known)}))
            outcome = contract.act(time, Prices(levels.ravel()), np.zeros((levels.size, 0)))
            if time < contract.maturity and outcome.ended.any():
                raise ShapeError(f"{name} ends at time {time:g}, so it needs a running state")
            paid = getattr(outcome, amount)
            if paid is None or not levels.size:
                continue
            rounding = _ROUNDING * (np.abs(paid).max() + contract.size(np.abs(levels).max()))
            for row in levels[_off_the_chord(paid.reshape(levels.shape)) > rounding][:1]:
                raise ShapeError(
                    f"{name}.kinks({time:g}) misses a level: its {amount} is not linear "
                    f"between {row[0]:.6g} and {row[-1]:.6g}"
                )


def _probes(ends: list[float]) -> Floats:
    """(interval, probe): even levels inside each interval that is more than rounding."""
    rows = [
        low + _SHARES * (high - low)
        for low, high in itertools.pairwise(ends)
        if high - low > _INSET * max(abs(low), abs(high))
    ]
    return np.reshape(rows, (-1, len(_SHARES)))


def _off_the_chord(amounts: Floats) -> Floats:
    chords = np.linspace(amounts[:, 0], amounts[:, -1], amounts.shape[1], axis=1)
    return np.asarray(np.abs(amounts - chords).max(axis=1))
