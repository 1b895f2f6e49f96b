"""Adds up the trades that differ only in their size or their legs."""

import dataclasses
import json
from collections.abc import Sequence

from dualvol.problem.contract import TradeSpec
from dualvol.problem.fields import plain
from dualvol_engine.contracts.legs import Leg

_CANCELLED = 1e-12  # of the gross quantity: a net one below it is rounding


def alike(trades: Sequence[TradeSpec]) -> list[list[TradeSpec]]:
    """In sets that each add up to one position."""
    sets = dict[str, list[TradeSpec]]()
    for trade in trades:
        sets.setdefault(json.dumps(_identity(trade)), []).append(trade)
    return list(sets.values())


def positions(trades: Sequence[TradeSpec]) -> list[TradeSpec]:
    """Without those that cancel. One that is made of legs has a quantity of 1."""
    return [found for each in alike(trades) if (found := position(each))]


def position(trades: Sequence[TradeSpec]) -> TradeSpec | None:
    first = trades[0]
    if not _has_separate_legs(first):
        quantity = _net([each.quantity for each in trades])
        return dataclasses.replace(first, quantity=quantity) if quantity else None
    quantities = dict[tuple[str, float, float], list[float]]()
    for trade in trades:
        for leg in trade.contract.legs or ():
            maturity = trade.contract.maturity if leg.maturity is None else leg.maturity
            key = leg.kind, leg.strike, maturity
            quantities.setdefault(key, []).append(trade.quantity * leg.quantity)
    legs = tuple(
        Leg(kind, strike, quantity, maturity)
        for (kind, strike, maturity), each in quantities.items()
        if (quantity := _net(each))
    )
    if not legs:
        return None
    maturity = max(each.contract.maturity for each in trades)
    contract = dataclasses.replace(first.contract, legs=legs, maturity=maturity)
    return dataclasses.replace(first, quantity=1.0, contract=contract)


def _has_separate_legs(trade: TradeSpec) -> bool:
    """Exercise takes all of a trade's legs together, and a rebate is for all of them."""
    has_rebate = any(each.rebate for each in trade.contract.terms.barriers or ())
    return trade.contract.legs is not None and not (trade.may_be_exercised or has_rebate)


def _identity(trade: TradeSpec) -> object:
    contract = trade.contract
    if not _has_separate_legs(trade):
        return trade.assets, plain(contract)
    if contract.weights is None:  # an outperformer, whose digitals pay in another unit
        return trade.assets, plain(contract.terms), any(x.is_flat for x in contract.legs or ())
    held = sorted(zip(trade.assets, contract.weights.tolist(), strict=True))
    maturity = contract.terms.fixings is not None and contract.maturity
    return contract.underlying, held, plain(contract.terms), maturity


def _net(quantities: Sequence[float]) -> float:
    total = sum(quantities)
    return total if abs(total) > _CANCELLED * sum(map(abs, quantities)) else 0.0
