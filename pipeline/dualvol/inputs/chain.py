"""Turns the quotes of files into hedges, and checks them against the market."""

import math
from collections.abc import Sequence
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.liquid import choose, read_rule
from dualvol.inputs.priced import Priced, Pricer
from dualvol.inputs.quotes import Chain, Quote
from dualvol.problem.spec import PricingSpec

_FEW = 20  # quotes, which are all used: they cost three to eight times an unhedged run
_FAR = 20  # times the forward, or its inverse: no chain has all its strikes further
_PARITY = 1e-4  # of the forward, by which rounding can break put-call parity
_OTHER_LEVEL = 0.02  # of the spot, by which a file's own may differ within a day


def hedges_from(
    chains: Sequence[Chain], rule: Any, spec: PricingSpec, room: int, notes: list[str]
) -> dict[str, Any]:
    """Their tables, by how a message refers to each. `rule` is market.liquid, and `room` is how
    many hedges the problem can still take."""
    pricer = Pricer(spec)
    quotes = [each for chain in chains for each in chain.quotes]
    most = room if all(each.is_list for each in chains) else min(room, _FEW)
    is_thinned = rule is not None or len(quotes) > most
    expiries = pricer.by_expiry(_alive(pricer, quotes, is_thinned))
    for asset in dict.fromkeys(asset for asset, _ in expiries):
        _check_scale(pricer, [q for key, own in expiries.items() if key[0] == asset for q in own])
    chosen = [each for own in expiries.values() for each in own]
    if is_thinned:
        chosen = choose(pricer, expiries, read_rule(rule or {}, spec.market.date), notes)
    for key in pricer.by_expiry(chosen):
        if priced := pricer.priced(expiries[key]):
            _note_parity(pricer, priced)
            _note_level(spec, priced[0])
    kept = set(map(id, chosen))
    return {each.label: pricer.table(each) for each in quotes if id(each) in kept}


def _alive(pricer: Pricer, quotes: list[Quote], is_thinned: bool) -> list[Quote]:
    """Among a few, an expiry before today is more likely a slip, and is refused later."""
    alive = []
    expired = dict[str, list[Quote]]()
    for quote in quotes:
        time = pricer.years(quote)
        if time == 0 or (is_thinned and time < 0):
            expired.setdefault(quote.layout.sheet.name, []).append(quote)
        else:
            alive.append(quote)
    if not alive:
        raise InputError(f"{quotes[0].label} maturity: must be after today")
    for own in expired.values():
        own[0].layout.leave_out(sorted({each.row for each in own}), "expired, or expiring today")
    return alive


def _check_scale(pricer: Pricer, quotes: list[Quote]) -> None:
    """Of one underlying. Some vendors give strikes in thousandths, or in cents."""
    strikes = sorted(each.terms.strike for each in quotes)
    layout = quotes[0].layout
    columns = [c for c in layout.columns if layout.uses.get(c.at, "").startswith("strike")]
    if strikes[0] <= 0 or any(each.role and each.has_said_unit for each in columns):
        return
    for first in pricer.priced(quotes[:1]):
        forward = first.option.forward
        if first.option.lognormal and (strikes[0] > _FAR * forward or strikes[-1] < forward / _FAR):
            scale = 10.0 ** round(math.log10(forward / strikes[len(strikes) // 2]))
            lines = [layout.saying(each, "strike", scale=scale * each.scale) for each in columns]
            layout.refuse(
                f"its strikes run from {strikes[0]:.12g} to {strikes[-1]:.12g}, and the forward is "
                f"{forward:.6g}. Either they are in other units, or the level is wrong",
                *(("For other units", each) for each in lines),
            )


def _note_parity(pricer: Pricer, priced: list[Priced]) -> None:
    """Of one expiry. A call less a put is a forward, in any model."""
    option = priced[0].option
    puts = {each.strike: each for each in priced if each.kind == "put"}
    calls = [each for each in priced if each.kind == "call" and each.strike in puts]
    if not calls or calls[0].quote.in_vols:
        return
    call = min(calls, key=lambda each: abs(each.strike - option.forward))
    put = puts[call.strike]
    low = call.strike + (call.bid - put.ask) / option.discount
    high = call.strike + (call.ask - put.bid) / option.discount
    if max(low - option.forward, option.forward - high) > _PARITY * abs(option.forward):
        call.quote.layout.note(
            f"its calls and puts to {pricer.named(option.hedge.maturity)} give a forward of "
            f"{low:.6g} to {high:.6g}, and the market's is {option.forward:.6g}. Check the spot, "
            "market.rate and market.dividend."
        )


def _note_level(spec: PricingSpec, priced: Priced) -> None:
    asset = priced.option.hedge.asset
    level = spec.level if asset is None else spec.market.spot[asset - 1]
    if level and (spot := priced.quote.spot) and abs(spot / level - 1) > _OTHER_LEVEL:
        priced.quote.layout.note(f"it has the underlying at {spot:.6g}, and not at {level:.6g}.")
