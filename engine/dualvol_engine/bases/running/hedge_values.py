"""The value of a contract's hedges alone, as a function of the underlying.

A chart follows the contract's own kinks, and the hedges' would cut across it. So this is added to
the fit, which is left only what the two do to each other. It need not be accurate.
"""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.bases.basis import Settings
from dualvol_engine.contracts.hedges import with_hedges
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.curve import Curve as Steps
from dualvol_engine.market.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.pieces import Curve, Pieces, stack
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.trade import Trade


def hedge_values(schedule: Schedule, motion: Motion, settings: Settings) -> list[Pieces]:
    """By date, if there are hedges."""
    if not schedule.contract.hedged or not with_hedges(schedule.contract).quantities.any():
        return []
    found = []
    for row in settings.design.keep_rows("hedge_values", lambda: _rows(schedule, motion, settings)):
        count = int(row[0])
        breaks, powers, rough = np.split(row[1:], [count, 5 * count + 4])
        found.append(stack([Curve(breaks, powers.reshape(-1, 1, 4), np.unique(rough).astype(int))]))
    return found


def _rows(schedule: Schedule, motion: Motion, settings: Settings) -> Iterator[Floats]:
    alone = with_hedges(schedule.contract).hedges_alone()
    trade = Trade(_one_asset(schedule, motion), alone, schedule.trade.sign)
    spans = 32 + 12 * min(alone.kink_count, 12)
    for curve in settings.solve(trade, schedule.times, spans):
        yield np.hstack([len(curve.breaks), curve.breaks, curve.powers.ravel(), curve.rough])


def _one_asset(schedule: Schedule, motion: Motion) -> Market:
    """That moves about as the underlying does."""
    times = schedule.times
    rate = schedule.trade.market.rate
    paying = motion.drops > 0
    yields = [rate.at(middle) for middle in (times[1:] + times[:-1]) / 2] - motion.growth

    def curve(values: Floats) -> Steps:
        return Steps.until(times[1:], values.round(9)[:, None])

    return Market(
        spot=np.array([motion.start]),
        vol_min=curve(motion.vol_low),
        vol_max=curve(motion.vol_high),
        rate=rate,
        dividend_yield=curve(yields),
        dividend_times=times[paying],
        dividends=motion.drops[paying, None],
        correlation=Correlation.constant(1, 0.0),
        correlation_range=None,
        lognormal=motion.lognormal,
    )
