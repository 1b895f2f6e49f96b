"""A band of volatility within which some model matches a smile.

Call prices C(t, K) on a forward of 1 come from a local volatility in [low, high] just if

    ½ low² K² ∂²C/∂K²  ≤  ∂C/∂t  ≤  ½ high² K² ∂²C/∂K²,

by Dupire's equation. That is linear in C, as the quotes are. So on a grid, whether a band fits is
a linear programme. The grid is coarse, and the answer is an estimate.
"""

import bisect
from typing import Any, NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats

_STRIKES = 41  # these two sizes take about 0.1 s for a programme
_STEPS = 16
_REACH = 4.5  # of the grid, in the largest deviation
_WIDENING = 1.05  # from one band that is tried to the next, at each end
_RUNGS = 31  # so that five programmes cover a widening of up to 4.3
_PRICE_UNIT = 1e-3  # of the forward: the solver's tolerances suit numbers near 1


class Smile(NamedTuple):
    """Each is (quote,)."""

    maturities: Floats
    strikes: Floats  # over the forward
    bids: Floats  # implied volatilities
    asks: Floats


def fitting_band(smile: Smile) -> tuple[float, float] | None:
    """From the lowest ask to the highest bid, widened by one factor at both ends until it fits, and
    then once more, for the grid's error. None if no band that is tried fits."""
    low, high = smile.asks.min(), smile.bids.max()
    if is_flat := high <= low:  # one constant volatility matches all
        low = high = np.clip(np.median((smile.bids + smile.asks) / 2), high, low)

    def band(rung: int) -> tuple[float, float]:
        return float(low / _WIDENING**rung), float(high * _WIDENING**rung)

    if is_flat:
        return band(1)
    programme = _Programme(smile)
    rung = bisect.bisect_left(range(_RUNGS), True, key=lambda each: programme.fits(*band(each)))
    return band(rung + 1) if rung < _RUNGS else None


class _Programme:
    """Its unknowns are the time values, (step, inner strike), and its steps are implicit."""

    def __init__(self, smile: Smile) -> None:
        from scipy import sparse

        strikes = _strike_grid(smile)
        even = smile.maturities.max() * np.linspace(0, 1, _STEPS + 1) ** 2
        times = _with_nodes(even, np.append(smile.maturities, 0))
        inner = strikes[1:-1]
        below, above = np.diff(strikes)[:-1], np.diff(strikes)[1:]
        weights = inner**2 / (below + above)
        diagonals = weights / below, -weights * (1 / below + 1 / above), weights / above
        whole = sparse.diags(diagonals, [0, 1, 2], (len(inner), len(strikes))).tocsr()
        self.gamma = whole[:, 1:-1]  # ½ K² ∂²/∂K²
        self.kink = whole @ np.maximum(1 - strikes, 0) * (inner == 1) / _PRICE_UNIT
        self.steps = np.diff(times)
        self.places = (
            np.searchsorted(times[1:], smile.maturities),
            np.searchsorted(inner, smile.strikes),
        )
        # A quote's price is the grid's own at its volatility, so that the grid's error cancels.
        self.bounds = np.full((len(self.steps), len(inner), 2), [0, np.inf])
        for step, node, bid, ask in zip(*self.places, smile.bids, smile.asks, strict=True):
            own = self.bounds[step, node]
            own[0] = max(own[0], self._flat(bid, step)[node])
            own[1] = min(own[1], self._flat(ask, step)[node])

    def _flat(self, vol: float, last: int) -> Floats:
        """The time values at one volatility, after that step."""
        gamma = self.gamma.toarray()
        values = np.zeros(len(self.kink))
        for variance in vol**2 * self.steps[: last + 1]:
            values = np.linalg.solve(
                np.eye(len(values)) - variance * gamma, values + variance * self.kink
            )
        return values

    def fits(self, low: float, high: float) -> bool:
        from scipy import optimize, sparse

        if np.any(self.bounds[..., 0] > self.bounds[..., 1]):
            return False
        count = len(self.steps)
        change: Any = sparse.kron(
            sparse.eye(count) - sparse.eye(count, k=-1), sparse.eye(len(self.kink))
        )
        spread: Any = sparse.kron(sparse.diags(self.steps), self.gamma)
        source = np.outer(self.steps, self.kink).ravel()
        found = optimize.linprog(
            np.zeros(len(source)),
            sparse.vstack([change - high**2 * spread, low**2 * spread - change]),
            np.concatenate([high**2 * source, -(low**2) * source]),
            bounds=self.bounds.reshape(-1, 2),
            method="highs-ipm",  # the simplex method takes 100 times as long to find that none fits
        )
        return bool(found.success)


def _strike_grid(smile: Smile) -> Floats:
    deviations = (smile.bids + smile.asks) / 2 * np.sqrt(smile.maturities)
    reach = max(_REACH * deviations.max(), 1.5 * np.abs(np.log(smile.strikes)).max())
    scale = deviations.min()
    logs = scale * np.sinh(np.linspace(-1, 1, _STRIKES) * np.arcsinh(reach / scale))
    return _with_nodes(np.exp(logs), np.append(smile.strikes, 1))


def _with_nodes(grid: Floats, nodes: Floats) -> Floats:
    """Without the grid's own points that would crowd them."""
    distances = np.abs(grid[:, None] - nodes).min(axis=1)
    return np.union1d(grid[distances > 0.4 * np.gradient(grid)], nodes)
