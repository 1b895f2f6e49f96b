"""The value of a contract's hedges alone, as a function of the underlying.

A chart follows the contract's own corners, and the hedges' would cut across it. So this is added to
the fit, which is left only what the two do to each other. It need not be accurate.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dualvol_engine.contracts.hedged import Hedged
from dualvol_engine.contracts.observations import Observation
from dualvol_engine.contracts.options import Options
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.curve import Curve as Steps
from dualvol_engine.market.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.pieces import Curve, Pieces, stack
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.loops import regressed
from dualvol_engine.schemes.one_factor.dynamics import OneFactorDynamics
from dualvol_engine.schemes.one_factor.frontier import Frontiers
from dualvol_engine.schemes.one_factor.reduction import Reduction
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.motion import Motion
from dualvol_engine.schemes.trade import Trade
from dualvol_engine.schemes.trade_scheme import TradeScheme


def hedge_values(schedule: Schedule, motion: Motion, design: Design) -> list[Pieces]:
    """By date, if there are hedges."""
    contract = schedule.contract
    if not isinstance(contract, Hedged) or not contract.quantities.any():
        return []
    found = []
    for row in design.keep_rows("hedge_values", lambda: _rows(schedule, contract, motion)):
        breaks, powers, rough = np.split(row[1:], [count := int(row[0]), 5 * count + 4])
        found.append(stack([Curve(breaks, powers.reshape(-1, 1, 4), np.unique(rough).astype(int))]))
    return found


def _rows(schedule: Schedule, contract: Hedged, motion: Motion) -> Iterator[Floats]:
    legs = [
        replace(each.leg, quantity=-quantity * each.leg.quantity)
        for each, quantity in zip(contract.hedges, contract.quantities, strict=True)
        if quantity
    ]
    alone = Options(Underlying("basket", np.ones(1)), legs, contract.maturity, Observation())
    market, spans = _one_asset(schedule, motion), 32 + 12 * min(len(alone.strikes), 12)
    trade, frontiers = (
        Trade(market, alone, schedule.trade.sign),
        Frontiers(Reduction(market, np.ones(1))),
    )
    dynamics = OneFactorDynamics(trade, frontiers, schedule.times, Design(), spans)
    rows = regressed(TradeScheme(dynamics), [(np.random.default_rng(0), 1024)])
    for date, row in enumerate([*rows, None]):
        curve = dynamics.curve(date, row)
        yield np.hstack([len(curve.breaks), curve.breaks, curve.powers.ravel(), curve.rough])


def _one_asset(schedule: Schedule, motion: Motion) -> Market:
    """That moves about as the underlying does."""
    times, rate, paying = schedule.times, schedule.trade.market.rate, motion.drops > 0
    paid = [rate.at(middle) for middle in (times[1:] + times[:-1]) / 2] - motion.growth
    low, high, yields = (
        Steps.until(times[1:], each.round(9)[:, None])
        for each in (motion.vol_low, motion.vol_high, paid)
    )
    dividends, rest = (times[paying], motion.drops[paying, None]), (None, motion.lognormal)
    one = Correlation.constant(1, 0.0)
    return Market(np.array([motion.start]), low, high, rate, yields, *dividends, one, *rest)
