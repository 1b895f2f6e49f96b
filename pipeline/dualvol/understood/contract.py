"""The contract in words."""

import dataclasses
import datetime
from collections.abc import Iterable, Iterator, Sequence

from dualvol.problem.autocall import AutocallSpec
from dualvol.problem.contract import TradeSpec
from dualvol.problem.fixings import Fixing
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import restricted
from dualvol.problem.terms import Terms
from dualvol.understood.phrases import listed, number, percent, schedule, when
from dualvol_engine.contracts.legs import Leg

_OBSERVED = {
    "average": "the average of the underlying",
    "maximum": "the highest level of the underlying",
    "minimum": "the lowest level of the underlying",
    "cliquet": "the sum of the underlying's returns",
    "variance": "the underlying's realised variance per year",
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
        sentences = [_underlying(spec), *_note(contract.autocall, spec.performance, today)]
    else:
        legs = "; ".join(_leg(each, today) for each in contract.legs or ())
        sentences = [_underlying(spec), f"The contract is {legs}. {ends}"]
    sentences += _terms(contract.terms, today)
    if spec.credit is not None:
        sentences.append(
            f"The counterparty defaults at a rate of {percent(spec.credit.intensity)} a year, and "
            f"{percent(spec.credit.recovery)} of a positive value is then recovered."
        )
    hedged = " The hedges below are traded in the quantities that improve it most."
    found = any(each.quantity is None for each in spec.hedges)
    return [*sentences, _SIDES[spec.side] + hedged * found]


def _book(trades: Sequence[TradeSpec], ends: str) -> str:
    names = listed([repr(each.name) for each in trades])
    return f"The book has {len(trades):,} trade(s) under one worst case: {names}. {ends}"


def trade_in_words(spec: PricingSpec, trade: TradeSpec) -> str:
    market = restricted(spec.market, trade.assets)
    own = dataclasses.replace(spec, market=market, contract=trade.contract, hedges=())
    return " ".join([f"{number(trade.quantity)} of this.", *contract_in_words(own)[:-1]])


def _underlying(spec: PricingSpec) -> str:
    kind = spec.contract.underlying
    weights = spec.contract.weights
    names = spec.assets
    assert spec.level is not None
    level = f"It is at {number(spec.level)} today."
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
    own = "" if leg.maturity is None else f", paid {when(leg.maturity, today)}"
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
            yield f"Each return is {name} at {percent(limit)}."
    for each in terms.barriers or ():
        yield (
            f"It knocks {each.kind.rpartition('_')[2]} if the underlying is at or "
            f"{'above' if each.above else 'below'} {number(each.level)} on a fixing."
        )
    if terms.fixings is not None and not terms.observe:
        yield f"It is watched on {fixings}."
    if terms.exercise == "american":
        yield "The holder may exercise at any time."
    elif not isinstance(terms.exercise, str):
        yield f"The holder may exercise on {schedule(terms.exercise, today)}, or at maturity."


def _by_date(shares: Iterable[float]) -> str:
    shown = list(map(percent, shares))
    return shown[0] if len(set(shown)) == 1 else f"{listed(shown)} in turn"


def _owed(note: AutocallSpec) -> str:
    missed = note.missed_coupons
    if not missed:
        return "No coupon is owed today."
    shares = [note.next_coupon] * missed if isinstance(missed, int) else missed
    return (
        f"It owes {number(note.notional * note.owed)} today, for {len(shares):,} missed "
        f"coupon{'s' * (len(shares) > 1)} of {_by_date(shares)}."
    )


def _note(note: AutocallSpec, performance: float, today: Today) -> Iterator[str]:
    yield (
        f"The contract is an autocallable note with a notional of {number(note.notional)}, and "
        f"{schedule(note.dates, today)}. Its levels are shares of the initial one, and the "
        f"underlying is at {percent(performance)} today."
    )
    yield f"On a date with the underlying at or above {_by_date(note.trigger)}, it repays and ends."
    if note.coupon.any() or note.owed:
        yield (
            f"On a date with the underlying at or above {_by_date(note.coupon_barrier)}, it pays "
            f"{_by_date(note.coupon)} of the notional"
            + ", and all the coupons missed" * note.memory
            + ", even if the date has no coupon itself" * (note.memory and not note.coupon.all())
            + "."
        )
    if note.memory:
        yield _owed(note)
    if note.knocked_in:
        yield "It has knocked in."
    elif note.knock_in is not None:
        dates = schedule(note.knock_in_times, today)
        yield f"It knocks in if the underlying is below {percent(note.knock_in)} on {dates}."
    if note.knocked_in or note.knock_in is not None:
        yield (
            f"Knocked in and below {percent(note.strike)} at maturity, it repays in proportion to "
            "the underlying over that level. Otherwise it repays the notional."
        )
    else:
        yield "At maturity it repays the notional."
