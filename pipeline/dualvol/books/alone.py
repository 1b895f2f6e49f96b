"""A trade by itself: the problem that prices it, or Black's formula where that is exact."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass

import numpy as np

from dualvol.problem.contract import TradeSpec
from dualvol.problem.hedges import HedgeSpec
from dualvol.problem.implied import vanilla
from dualvol.problem.solver import GROWABLE
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import at_the_middle, restricted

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


def is_game(run: Run) -> bool:
    """Whether the holder's exercise and the model pull opposite ways."""
    contract = run.spec.contract
    opposed = contract.terms.exercise != "european" and contract.side == "bid"
    return opposed and run.spec.market.uncertain(contract.maturity)


def under_any_model(book: PricingSpec, trade: TradeSpec) -> tuple[Run, Run]:
    """Runs whose outer ends hold its value, whatever the model and whoever exercises: its bid and
    its ask. In a game, a holder who never exercises gets no more than one who may."""

    def bounding(side: str) -> Run:
        run = alone(book, trade, side)
        if not is_game(run):
            return run
        terms = dataclasses.replace(trade.contract.terms, exercise="european")
        european = dataclasses.replace(trade.contract, terms=terms)
        return alone(book, dataclasses.replace(trade, contract=european), side)

    return bounding("bid"), bounding("ask")


def black_value(run: Run) -> float | None:
    """Of a run on one lognormal asset, if its payoff is convex or concave. Its worst case is then
    one end of the band."""
    spec = run.spec
    contract = spec.contract
    market = spec.market
    legs = contract.legs or ()
    signs = {np.sign(leg.quantity) for leg in legs if leg.kind != "forward" and leg.quantity}
    is_plain = legs and contract.terms.fixings is None and contract.terms.exercise == "european"
    is_black = market.assets == 1 and market.dynamics == "lognormal" and not market.cash_dividends
    if not (is_plain and is_black) or (len(signs) > 1 and market.uncertain(contract.maturity)):
        return None
    highest = (spec.side == "ask") == (signs != {-1})
    total = 0.0
    for leg in legs:
        maturity = contract.maturity if leg.maturity is None else leg.maturity
        quote = HedgeSpec(leg.kind, leg.strike, maturity, 0.0, 0.0, None, None, None)
        if (option := vanilla(spec, quote)) is None or not option.lognormal:
            return None
        total += leg.quantity * option.price(float(market.band(maturity)[highest][0]))
    return run.quantity * total
