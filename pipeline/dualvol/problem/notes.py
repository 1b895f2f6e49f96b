"""What is allowed in a problem, but is more often a slip or a surprise."""

import dataclasses
import math
from collections.abc import Iterator

from dualvol.problem.autocall import LIST_THE_MISSED, AutocallSpec
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import restricted

_FAR = 2.5  # times the level, or its inverse


def notes_on(spec: PricingSpec) -> Iterator[str]:
    contract = spec.contract
    level = spec.level
    for trade in contract.trades or ():
        own = dataclasses.replace(
            spec, market=restricted(spec.market, trade.assets), contract=trade.contract, hedges=()
        )
        yield from (f"{trade.name!r}: {note}" for note in notes_on(own))
    if contract.terms.assumes_spacing:
        yield (
            "To state the variance per year, the past fixings were taken to be as far apart as "
            f"those to come, so that the first was {-contract.terms.past_times[0]:.4g} years ago. "
            "If it was not, give each as { time, level }."
        )
    note = contract.autocall
    if note and not (note.can_trigger or note.issuer_call):
        yield (
            "Every contract.autocall.trigger is over ten times the initial level, so the note is "
            "all but never called. Levels are fractions: 1 is 100%."
        )
    if note:
        yield from _uneven_coupons(note)
    if contract.terms.payment is not None and contract.pays_early:
        yield "contract.payment applies to every amount of the legs, even one that is fixed early."
    if level is not None:
        yield from _far_strikes(spec, level)
        yield from _beyond_barriers(spec, level)


def _uneven_coupons(note: AutocallSpec) -> Iterator[str]:
    if note.owed and isinstance(note.missed_coupons, int) and len(set(note.coupon)) > 1:
        yield (
            "The coupon varies by date, so each one missed was taken to be the next that is not "
            f"zero, {100 * note.next_coupon:.6g}%. That makes {note.notional * note.owed:,.8g} "
            f"owed today. If they were different, {LIST_THE_MISSED}."
        )


def _far_strikes(spec: PricingSpec, level: float) -> Iterator[str]:
    contract = spec.contract
    weights = spec.contract.weights
    short = contract.underlying == "basket" and weights is not None and weights.min() < 0
    if level <= 0 or short or spec.market.dynamics == "normal":
        return
    legs = () if contract.terms.observe in ("cliquet", "variance") else contract.legs or ()
    for name, strikes in (
        ("the contract", [leg.strike for leg in legs if leg.strike > 0]),
        ("the hedges", [h.strike for h in spec.hedges if h.asset is None and h.strike > 0]),
    ):
        if strikes and not any(1 / _FAR < strike / level < _FAR for strike in strikes):
            nearest = min(strikes, key=lambda strike: abs(strike - level))
            summed = contract.underlying == "basket" and spec.market.assets > 1
            yield (
                f"The underlying is at {level:,.6g} today, and the nearest strike of {name} is "
                f"{nearest:,.6g}."
            ) + summed * (
                ' If the weights are shares of value, set contract.weights_are = "value"; '
                "contract.level sets today's level."
            )


def _beyond_barriers(spec: PricingSpec, level: float) -> Iterator[str]:
    terms = spec.contract.terms
    for each in () if 0 in (terms.fixings or ()) else terms.barriers or ():
        side = 1 if each.above else -1
        touched = any(side * (past - each.level) >= 0 for past in terms.past_levels)
        if side * (level - each.level) < 0 or touched:
            continue
        beyond = (
            f"The underlying, at {level:.6g}, is already beyond the {each.kind} barrier at "
            f"{each.level:.6g}."
        )
        if terms.continuous:
            yield f"{beyond} It counts as touched now" + (
                ", so the price has its rebate. If that has been paid, add the level to "
                "contract.past_fixings."
                if each.rebate
                else "."
            )
        else:
            yield (
                f"{beyond} Today is no fixing, so that has not counted. If it should, "
                "add 0 to contract.fixings, or the level to contract.past_fixings."
            )
    note = spec.contract.note
    if not note or note.knocked_in or note.is_continuous or 0 in note.knock_in_times:
        return
    if (performance := spec.performance) < (note.knock_in or -math.inf):
        yield (
            f"The underlying is at {performance:.1%} of its initial level, below the knock-in "
            f"at {note.knock_in:.1%}. Today is no knock-in date, so that has not counted. If "
            "it should, set contract.autocall.knocked_in."
        )
