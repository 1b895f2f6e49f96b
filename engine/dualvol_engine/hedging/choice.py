"""Chooses the oracle for a hedged trade, and the scales of its quantities."""

import math

import numpy as np

from dualvol_engine.contracts.hedges import with_hedges
from dualvol_engine.hedging.oracle import Oracle
from dualvol_engine.hedging.regressions import RegressionOracle
from dualvol_engine.hedging.stand_in import BasketStandIn, OneFactorStandIn
from dualvol_engine.hedging.tables import TableOracle
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.trades.needs import first_supported
from dualvol_engine.trades.trade import Trade

_MOST_SLOTS = 128


def oracle_for(trade: Trade, times: Floats, knots: int | None, seed: int) -> Oracle:
    core = trade.contract.core
    possible = core.possible_states(core.maturity) if core.state_names else []
    few = possible is not None and math.prod(map(len, possible)) <= _MOST_SLOTS
    on_dates = not core.watches  # a table knows only its dates
    if few and on_dates and (stand_in := first_supported([OneFactorStandIn, BasketStandIn], trade)):
        return TableOracle(stand_in(trade, times))
    return RegressionOracle(trade, len(times) - 1, knots, seed)


def natural_sizes(trade: Trade) -> tuple[Floats, float, Floats]:
    """The quantity of each hedge that is about as risky as the contract, that risk in money, and
    each hedge's notional."""
    contract = with_hedges(trade.contract)
    market = trade.overall
    volatility = max(float(market.vol_max.mean()) * contract.core.maturity**0.5, 0.01)
    money = market.spot[0] if contract.core.in_first_asset else 1.0

    def notional(hedge: int | None) -> float:
        own = None if hedge is None else contract.hedges[hedge].underlying
        underlying = own or contract.underlying
        level = max(abs(float(underlying.level(market.spot))), underlying.gross(market.spot))
        return level if market.lognormal else float(np.abs(underlying.weights).sum())

    risk = money * contract.size(volatility * notional(None)) or 1.0
    notionals = []
    for at, hedge in enumerate(contract.hedges):
        unit = money if hedge.underlying is None else 1.0
        notionals.append(
            1 / volatility if hedge.leg.jumps else unit * hedge.leg.quantity * notional(at)
        )
    return risk / (volatility * np.array(notionals)), float(risk), np.array(notionals)
