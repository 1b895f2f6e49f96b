"""A trade by itself: the problem that prices it, or Black's formula where that is exact."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass

import numpy as np

from dualvol.problem.contract import TradeSpec
from dualvol.problem.curves import as_curve
from dualvol.problem.hedges import HedgeSpec
from dualvol.problem.implied import vanilla
from dualvol.problem.solver import GROWABLE
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import at_the_middle, restricted
from dualvol_engine.contracts.deferral import Deferral

OTHER_SIDE = {"ask": "bid", "bid": "ask"}


@dataclass(frozen=True)
class Run:
    """A problem that goes through the passes, and how many of its contract the book holds."""

    name: str
    spec: PricingSpec
    quantity: float
    assets: tuple[int, ...]  # which of the book's its market has


def store_name(spec: PricingSpec) -> str:
    """The same for two runs that can share a store."""
    tables = spec.to_dict()
    solver = {key: value for key, value in tables["solver"].items() if key not in GROWABLE}
    content = json.dumps([tables | {"solver": solver}, spec.solver.tolerance is None])
    return f"run-{hashlib.sha256(content.encode()).hexdigest()[:16]}"


def alone(book: PricingSpec, trade: TradeSpec, side: str) -> Run:
    """Its `side`. A short trade's ask is its contract's bid."""
    side = side if trade.quantity >= 0 else OTHER_SIDE[side]
    spec = PricingSpec(
        market=restricted(book.market, trade.assets),
        contract=dataclasses.replace(trade.contract, side=side),
        credit=None,
        solver=dataclasses.replace(book.solver, tolerance=None, budget=None),
        notes=(),
    )
    return Run(trade.name, spec, trade.quantity, trade.assets)


def at_mid(book: PricingSpec, trade: TradeSpec) -> Run:
    run = alone(book, trade, "ask")
    spec = dataclasses.replace(run.spec.on_side("ask"), market=at_the_middle(run.spec.market))
    return dataclasses.replace(run, name=f"{trade.name}, at mid volatility", spec=spec)


def under_any_model(book: PricingSpec, trade: TradeSpec) -> tuple[Run, Run]:
    """Its bid and its ask."""
    return alone(book, trade, "bid"), alone(book, trade, "ask")


def black_value(run: Run) -> float | None:
    """Of a run on one lognormal asset, if its payoff is convex or concave. Its worst case is then
    one end of the band."""
    spec = run.spec
    contract = spec.contract
    market = spec.market
    legs = contract.legs or ()
    signs = {np.sign(x.quantity) for x in legs if x.kind not in ("forward", "cash") and x.quantity}
    is_plain = legs and contract.terms.fixings is None and contract.terms.exercise == "european"
    is_black = market.assets == 1 and market.dynamics == "lognormal" and not market.cash_dividends
    if not (is_plain and is_black) or (len(signs) > 1 and market.uncertain(contract.maturity)):
        return None
    highest = (spec.side == "ask") == (signs != {-1})
    rate = as_curve(market.rate)
    total = 0.0
    for leg in legs:
        maturity = contract.maturity if leg.maturity is None else leg.maturity
        deferred = Deferral(rate, contract.terms.payment or maturity)
        if leg.kind == "cash":
            total += leg.quantity * deferred.discount(0.0)
            continue
        quote = HedgeSpec(leg.kind, leg.strike, maturity, 0.0, 0.0, None, None, None)
        if (option := vanilla(spec, quote)) is None or not option.lognormal:
            return None
        price = option.price(float(market.band(maturity)[highest][0]))
        total += leg.quantity * deferred.discount(maturity) * price
    return run.quantity * total
