"""Turns the quotes of files into hedges."""

from collections.abc import Sequence
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.options import chain_checks
from dualvol.inputs.options.liquid import choose, read_rule
from dualvol.inputs.options.priced import Pricer
from dualvol.inputs.options.quote import Chain, Quote
from dualvol.inputs.options.quote_prices import FEW
from dualvol.problem.spec import PricingSpec


def hedges_from(
    chains: Sequence[Chain], rule: Any, spec: PricingSpec, room: int, notes: list[str]
) -> dict[str, Any]:
    """Their tables, by how a message refers to each. `rule` is market.liquid, and `room` is how
    many hedges the problem can still take."""
    pricer = Pricer(spec)
    quotes = [pricer.in_money(each) for chain in chains for each in chain.quotes]
    most = room if all(each.is_list for each in chains) else min(room, FEW)
    is_thinned = rule is not None or len(quotes) > most
    alive = _alive(pricer, quotes)
    expiries = pricer.by_expiry(alive)
    for asset in dict.fromkeys(asset for asset, _ in expiries):
        own = [quote for key, each in expiries.items() if key[0] == asset for quote in each]
        chain_checks.check_level(pricer, own[0])
        chain_checks.check_strikes(pricer, own)
        chain_checks.check_prices(pricer, own)
    chosen = alive
    if is_thinned:
        own_choice = _short_lists(chains)
        listed = pricer.by_expiry([each for each in alive if each.label not in own_choice])
        chosen = choose(pricer, listed, read_rule(rule, spec.market.date), notes)
        chosen += [each for each in alive if each.label in own_choice]
    for key in pricer.by_expiry(chosen):
        if priced := pricer.priced(expiries[key]):
            chain_checks.note_parity(pricer, priced)
    kept = set(map(id, chosen))
    return {each.label: pricer.table(each) for each in quotes if id(each) in kept}


def _short_lists(chains: Sequence[Chain]) -> set[str]:
    """Their quotes' labels. Beside a long chain, a short list is the user's own choice already."""
    short = [each for each in chains if len(each.quotes) <= FEW]
    is_beside = len(short) < len(chains)
    return {quote.label for each in short for quote in each.quotes if is_beside}


def _alive(pricer: Pricer, quotes: list[Quote]) -> list[Quote]:
    alive = []
    expired = dict[str, list[Quote]]()
    for quote in quotes:
        if pricer.years(quote) <= 0:
            expired.setdefault(quote.layout.sheet.name, []).append(quote)
        else:
            alive.append(quote)
    if not alive:
        raise InputError(f"{quotes[0].label} maturity: must be after today")
    for own in expired.values():
        own[0].layout.leave_out(sorted({each.row for each in own}), "expired, or expiring today")
    return alive
