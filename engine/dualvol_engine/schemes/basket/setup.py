"""Turns a trade into the arrays that the basket kernels read."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualvol_engine.market.correlation import Correlation, pack
from dualvol_engine.market.market import Period
from dualvol_engine.market.quadratic import ascend, empty_quadratic
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.schemes.basket.continuation import Basket
from dualvol_engine.schemes.basket.correlations import Matrices
from dualvol_engine.schemes.basket.features import Chart
from dualvol_engine.schemes.basket.matrices import basket_matrices
from dualvol_engine.schemes.basket.policy import Starts
from dualvol_engine.schemes.basket.selection import features_for
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.motion import Motion
from dualvol_engine.schemes.trade import Trade


class Setup(NamedTuple):
    forms: list[Factored]  # the Aₘ
    chart: Chart
    baskets: list[Basket]  # by step
    starts: list[Starts]
    motion: Motion


def forward_weights(trade: Trade, times: Floats) -> Floats:
    """(date, asset). If only maturity matters, the underlying is the basket's forward to it,
    which has no drift whatever the dividend yields."""
    ends = times if trade.acts_early else np.full(len(times), times[-1])
    growth = [trade.market.growth(time, end) for time, end in zip(times, ends, strict=True)]
    return trade.contract.underlying.weights * np.array(growth)


def set_up(
    schedule: Schedule,
    weights: Floats,
    carried: Floats,
    design: Design,
    matrices: Matrices,
    degree: int,
) -> Setup:
    """`weights` is (date, asset), and `carried` is how each price's mean grows over each step."""
    trade, times, correlations = schedule.trade, schedule.times, matrices.correlations
    market, contract, overall = trade.market, trade.contract, trade.overall
    held, long_only = weights[0] * market.spot, bool(np.all(weights[0] >= 0))
    found: dict[bytes, tuple[Starts, Floats]] = {}

    def extremes(period: Period) -> tuple[Starts, Floats]:
        band = period.vol_min.tobytes() + period.vol_max.tobytes()
        if band not in found:
            found[band] = extreme_starts(period, correlations, held, contract.maturity)
        return found[band]

    starts, vols = extremes(overall)
    move = vols[1] * np.sqrt(contract.maturity) * (held.sum() if long_only else 1)
    scale = float(contract.size(move) / contract.maturity)
    forms, chart = features_for(overall, contract, correlations, starts, design, degree)
    stack, rough = basket_matrices(forms, correlations, (starts.sigma * held).T)
    periods, rest = market.steps(times), (long_only, stack, len(correlations), rough)
    baskets = [
        Basket(float(length), own, period.vol_min, period.vol_max, *rest)
        for length, own, period in zip(np.diff(times), weights[1:] * carried, periods, strict=True)
    ]

    growth, drops = np.zeros(len(periods)), np.zeros(len(times))
    if long_only:
        means = [
            own @ (market.spot * market.growth(0, t)) for own, t in zip(weights, times, strict=True)
        ]
        growth = np.diff(np.log(means)) / np.diff(times) * trade.acts_early
    for date, amounts in schedule.dividends.items():
        drops[date] = weights[date] @ amounts
    low, high = np.array([extremes(period)[1] for period in periods]).T
    motion = Motion(times, held.sum(), long_only, growth, 0 * growth, low, high, drops)
    by_step = [replace(extremes(period)[0], scale=scale) for period in periods]
    return Setup(forms, chart, baskets, by_step, motion)


def extreme_starts(
    period: Period, correlations: list[Correlation], held: Floats, maturity: float
) -> tuple[Starts, Floats]:
    """The controls of extreme variance, and the least and most volatility of the basket."""
    last = len(correlations) - 1
    calm = _extreme_controls(period, correlations[0], held, -1)[:1]
    wild = _extreme_controls(period, correlations[last], held, 1)[::-1]
    vols = np.sqrt(
        [
            max(sigma * held @ each.times(sigma * held), 0)
            for sigma, each in ((calm[0], correlations[0]), (wild[-1], correlations[last]))
        ]
    )
    if held.min() >= 0:
        vols /= held.sum()
    else:  # a hedged basket comes unhedged as its assets move
        gross = np.abs(held) @ period.vol_max
        vols[1] = np.hypot(vols[1], gross * period.vol_max.max() * np.sqrt(maturity))
    kept, scenarios = slice(None if period.uncertain else 1), np.array([0, *[last] * len(wild)])
    return Starts(np.vstack([calm, wild])[kept], scenarios[kept], 0.0), vols


def _extreme_controls(market: Period, correlation: Correlation, held: Floats, sign: int) -> Floats:
    """Volatilities at which sign × the basket's variance today is a local maximum, best first.

    With short holdings, raising one side alone is kept as well: it wins once that side has grown.
    """
    scenarios = pack([correlation])
    form = empty_quadratic(1, scenarios)
    form.exposures[0], form.matrix[0, 0] = held, sign
    low, high, tilt = market.vol_min, market.vol_max, np.zeros(market.assets)
    one_side = np.where([held > 0, held < 0], high, low)
    found = np.vstack([low, high, one_side])
    for sigma in found:
        ascend(form, tilt, scenarios, 0, low, high, 100, 0.0, False, sigma)
    variances = (found * held * correlation.times(found * held)).sum(axis=1)
    best = found[int((sign * variances).argmax())]
    others = one_side[: 2 * bool(held.min() < 0 < held.max())]
    return np.array([best, *(each for each in others if not np.array_equal(each, best))])
