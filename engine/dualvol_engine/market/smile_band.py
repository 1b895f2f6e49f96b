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

_STRIKES = 41  # these two sizes take about 30 ms for a programme
_STEPS = 16
_REACH = 4.5  # of the grid, in the largest deviation
_WIDENING = 1.05  # from one band that is tried to the next, at each end
_RUNGS = 31  # so that five programmes cover a widening of up to 4.3
_PRICE_UNIT = 1e-3  # of the forward: the solver's tolerances suit numbers near 1
_MATCHED = 1e-3  # of that unit: a miss that is only the solver's error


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
    """Its unknowns are the time values, (step, inner strike), and the miss. Steps are implicit."""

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
        steps = np.searchsorted(times[1:], smile.maturities)
        nodes = np.searchsorted(inner, smile.strikes)
        self.quoted = sparse.eye(len(self.steps) * len(inner)).tocsr()[steps * len(inner) + nodes]
        # A quote's price is the grid's own at its volatility, so that the grid's error cancels.
        self.bids, self.asks = (
            np.array(
                [self._flat(*each)[node] for node, *each in zip(nodes, vols, steps, strict=True)]
            )
            for vols in (smile.bids, smile.asks)
        )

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
        """It finds the least by which a model misses the quotes. That always has an answer, where
        a solver's proof that no model matches them is slow, and can be wrong."""
        import clarabel
        from scipy import sparse

        count = len(self.steps)
        differences = sparse.eye(count) - sparse.eye(count, k=-1)
        change: Any = sparse.kron(differences, sparse.eye(len(self.kink)))
        spread: Any = sparse.kron(sparse.diags(self.steps), self.gamma)
        source = np.outer(self.steps, self.kink).ravel()
        miss = -np.ones((len(self.bids), 1))
        rows = [
            ([change - high**2 * spread, None], high**2 * source),
            ([low**2 * spread - change, None], -(low**2) * source),
            ([self.quoted, miss], self.asks),
            ([-self.quoted, miss], -self.bids),
        ]
        matrix = sparse.bmat([blocks for blocks, _ in rows], format="csc")
        limits = np.concatenate([each for _, each in rows])
        size = matrix.shape[1]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        cones = [clarabel.NonnegativeConeT(len(limits))]
        costs = 1.0 * (np.arange(size) == size - 1)
        no_squares = sparse.csc_matrix((size, size))
        found = clarabel.DefaultSolver(no_squares, costs, matrix, limits, cones, settings).solve()
        return bool(found.obj_val < _MATCHED)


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
