"""The contract in words."""

import dataclasses
import datetime
from collections.abc import Iterator, Sequence

from dualvol.problem.contract import TradeSpec
from dualvol.problem.fixings import Fixing
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import restricted
from dualvol.problem.terms import Terms
from dualvol.understood.note import note_in_words
from dualvol.understood.phrases import exact_percent, listed, number, schedule, when
from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.observations import DEAD, LIVE, WAITING

_OBSERVED = {
    "average": "the average of the underlying",
    "maximum": "the highest level of the underlying",
    "minimum": "the lowest level of the underlying",
    "cliquet": "the sum of the underlying's returns",
    "variance": "the underlying's realised variance per year",
}
_BARRIER_STATES = {
    LIVE: "After those, the legs are live.",
    DEAD: "It has knocked out.",
    WAITING: "It has not knocked in.",
}
_SIDES = {
    "ask": "The price is the ask: the highest over the models in the ranges.",
    "bid": "The price is the bid: the lowest over the models in the ranges.",
    "both": "There is a bid and an ask: the lowest and highest over the models in the ranges.",
}

Today = datetime.date | None


def contract_in_words(spec: PricingSpec) -> list[str]:
    contract = spec.contract
    today = spec.market.date
    ends = f"It matures {when(contract.maturity, today)}."
    if contract.trades is not None:
        sentences = [_book(contract.trades, ends)]
    elif contract.payoff is not None:
        sentences = [f"The payoff is a Python function of the prices. {ends}"]
    elif contract.autocall is not None:
        sentences = [_underlying(spec), *note_in_words(spec)]
    else:
        legs = "; ".join(_leg(each, today) for each in contract.legs or ())
        sentences = [_underlying(spec), f"The contract is {legs}. {ends}"]
    sentences += _terms(contract.terms, today) if contract.autocall is None else ()
    if spec.credit is not None:
        sentences.append(
            f"The counterparty defaults at a rate of {exact_percent(spec.credit.intensity)} a "
            f"year, and {exact_percent(spec.credit.recovery)} of a positive value is then "
            "recovered."
        )
    hedged = " The hedges below are traded in the quantities that improve it most."
    found = any(each.quantity is None for each in spec.hedges)
    return [*sentences, _SIDES[spec.side] + hedged * found]


def _book(trades: Sequence[TradeSpec], ends: str) -> str:
    names = listed([repr(each.name) for each in trades])
    return f"The book has {len(trades):,} trade(s) under one worst case: {names}. {ends}"


def trade_in_words(spec: PricingSpec, trade: TradeSpec) -> str:
    words = contract_in_words(by_itself(spec, trade))[:-1]
    return " ".join([f"{number(trade.quantity)} of this.", *words])


def by_itself(book: PricingSpec, trade: TradeSpec) -> PricingSpec:
    market = restricted(book.market, trade.assets)
    return dataclasses.replace(book, market=market, contract=trade.contract, hedges=())


def _underlying(spec: PricingSpec) -> str:
    kind = spec.contract.underlying
    weights = spec.contract.weights
    names = spec.assets
    assert spec.level is not None
    level = f"It is at {spec.level:,.8g} today."
    count = f"{len(names):,}"
    if weights is None:
        return (
            f"The underlying is the geometric mean of the other assets over {names[0]}, in units "
            f"of which any call, put or forward pays. {level}"
        )
    if kind == "geometric":
        return f"The underlying is the product of {count} prices, each to its weight. {level}"
    if len(names) == 1:
        units = f"{number(weights[0])} units of " * bool(weights[0] != 1)
        return f"The underlying is {units}{names[0]}. {level}"
    if kind == "basket":
        short = f", {(weights < 0).sum():,} of them short" * bool(weights.min() < 0)
        return f"The underlying is a basket of {count} assets in fixed units{short}. {level}"
    extreme = f"The underlying is the {'best' if kind == 'max' else 'worst'} of {count} prices"
    if spec.contract.autocall is not None:
        return f"{extreme}, each over its initial one."
    return f"{extreme}{', each times its weight' * bool((weights != 1).any())}. {level}"


def _leg(leg: Leg, today: Today) -> str:
    size = abs(leg.quantity)
    kind = leg.kind.replace("_", " ")
    own = "" if leg.maturity is None else f", due {when(leg.maturity, today)}"
    if leg.kind == "cash":
        return f"{'short' if leg.quantity < 0 else 'long'} {number(size)} in cash{own}"
    position = f"{'short' if leg.quantity < 0 else 'long'} {number(size)} {kind}{'s' * (size != 1)}"
    return f"{position} struck at {number(leg.strike)}{own}"


def _past_fixing(fixing: Fixing | float, today: Today) -> str:
    if not isinstance(fixing, Fixing):
        return number(fixing)
    time = when(fixing.time, today)
    return f"{number(fixing.level)} {'fixed ' * time[0].isdigit()}{time}"


def _terms(terms: Terms, today: Today) -> Iterator[str]:
    fixings = schedule(terms.fixings or (), today, "fixing")
    if past := terms.past_fixings:
        shown = [_past_fixing(each, today) for each in past]
        fixings += f", after {len(past):,} in the past ({listed(shown)})"
    if terms.observe:
        yield f"The strikes apply to {_OBSERVED[terms.observe]} over {fixings}."
    for limit, name in ((terms.local_floor, "floored"), (terms.local_cap, "capped")):
        if limit is not None:
            yield f"Each return is {name} at {exact_percent(limit)}."
    for each in terms.barriers or ():
        yield (
            f"It knocks {each.kind.rpartition('_')[2]} if the underlying is at or "
            f"{'above' if each.above else 'below'} {number(each.level)} "
            + ("at any time" if terms.continuous else "on a fixing")
            + (f", and then pays a rebate of {number(each.rebate)}." if each.rebate else ".")
        )
    if terms.continuous and past:
        yield f"The levels seen so far are {listed(shown)}."
    elif terms.fixings is not None and not (terms.observe or terms.continuous):
        yield f"It is watched on {fixings}."
    if terms.barriers and past:
        seen = terms.observation(0.0, 0.0)
        yield _BARRIER_STATES[int(seen.initial()[0])]
    if terms.payment is not None:
        yield f"The legs are paid {when(terms.payment, today)}."
    if terms.exercise == "american":
        yield "The holder may exercise at any time."
    elif not isinstance(terms.exercise, str):
        yield f"The holder may exercise on {schedule(terms.exercise, today)}, or at maturity."
