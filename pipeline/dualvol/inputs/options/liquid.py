"""`market.liquid`: the rule that chooses a few hedges from an option chain."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.grid.names import some
from dualvol.inputs.options.priced import Expiries, Priced, Pricer
from dualvol.inputs.options.quote import Quote
from dualvol.problem.calendar import DAYS_A_YEAR, years
from dualvol.problem.fields import Section, is_list
from dualvol.problem.hedges import MAX_HEDGES
from dualvol.problem.spec import PricingSpec

_PATH = "market.liquid"
_SAME_DAY = 0.5 / DAYS_A_YEAR


@dataclass(frozen=True)
class Rule:
    count: int = 12  # five or six strikes span a smile, at each of two expiries
    expiries: int | tuple[float, ...] = 2  # which lie on either side of most maturities
    spread: float = 0.25  # of the middle. A tick is more than this of a worthless option
    deviations: float = 1.5  # from the forward, which is a delta of about 7%
    open_interest: float = 1


def read_rule(given: Any, today: datetime.date | None) -> Rule:
    section = Section(_PATH, {} if given is None else given, vars(Rule()))
    expiries: int | tuple[float, ...] | None
    if is_list(listed := section.get("expiries", Rule.expiries)):
        expiries = tuple(years(section.path("expiries"), each, today) for each in listed)
    else:
        expiries = section.count("expiries", 1, MAX_HEDGES)
    return Rule(
        count=section.count("count", 1, MAX_HEDGES) or Rule.count,
        expiries=expiries or Rule.expiries,
        spread=section.number("spread", Rule.spread, low=0),
        deviations=section.number("deviations", Rule.deviations, low=0),
        open_interest=section.number("open_interest", Rule.open_interest, low=0),
    )


def choose(pricer: Pricer, expiries: Expiries, rule: Rule, notes: list[str]) -> list[Quote]:
    groups = list(_liquid_expiries(pricer, expiries, rule))
    files = some(list(dict.fromkeys(own[0].layout.sheet.name for own in expiries.values())))
    total = sum(map(len, expiries.values()))
    limits = f"spread = {rule.spread:g}, deviations = {rule.deviations:g}"
    limits += f", open_interest = {rule.open_interest:g}"
    if not groups:
        raise InputError(
            f"{files}: none of its {total:,} quotes passes {_PATH} = {{ {limits} }}, and is a "
            "call or a put on an underlying whose forward is known"
        )
    shares = [0] * len(groups)  # dealt out in turn, from the nearest expiry
    for _ in range(min(rule.count, sum(map(len, groups)))):
        unfilled = (at for at, each in enumerate(groups) if shares[at] < len(each))
        shares[min(unfilled, key=shares.__getitem__)] += 1
    pairs = zip(groups, shares, strict=True)
    chosen = [_spread_out(pricer.spec, each, count) for each, count in pairs if count]
    notes.append(
        f"Of {total:,} quotes in {files}, these {sum(shares)} were chosen by {_PATH} = "
        f"{{ count = {rule.count}, {limits} }}, at the expiries "
        f"{'nearest to maturity' if isinstance(rule.expiries, int) else 'that it lists'}: "
        f"{'; '.join(_in_words(pricer, each) for each in chosen)}."
    )
    return [each.quote for own in chosen for each in own]


def _in_words(pricer: Pricer, chosen: list[Priced]) -> str:
    first = chosen[0]
    on = f"on {first.quote.asset} " * bool(first.quote.asset)
    listed = ", ".join(f"{each.strike:.12g} {each.kind} (row {each.quote.row})" for each in chosen)
    return f"{on}to {pricer.named(first.option.hedge.maturity)}, {listed}"


def _liquid_expiries(pricer: Pricer, expiries: Expiries, rule: Rule) -> Iterator[list[Priced]]:
    """For each underlying, from the nearest to the contract's maturity."""
    keys = sorted(expiries, key=lambda key: abs(key[1] - pricer.spec.contract.maturity))
    most = rule.expiries if isinstance(rule.expiries, int) else len(keys)
    if not isinstance(listed := rule.expiries, int):
        for time in (t for t in listed if all(abs(t - own) > _SAME_DAY for _, own in keys)):
            raise InputError(f"{_PATH}.expiries: no quote expires at {pricer.named(time)}")
        keys = [key for key in keys if any(abs(time - key[1]) <= _SAME_DAY for time in listed)]
    taken = dict.fromkeys((asset for asset, _ in keys), 0)
    for asset, time in keys:
        if taken[asset] < most and (liquid := _liquid(pricer.priced(expiries[asset, time]), rule)):
            taken[asset] += 1
            yield liquid


def _liquid(priced: list[Priced], rule: Rule) -> list[Priced]:
    """One for each strike, out of the money if it can be: an American is then nearly European."""
    has_interest = any(each.quote.open_interest for each in priced)

    def passes(each: Priced) -> bool:
        is_held = not has_interest or (each.quote.open_interest or 0) >= rule.open_interest
        return is_held and each.bid > 0 and 0 <= each.ask - each.bid <= rule.spread * each.middle

    def merit(each: Priced) -> tuple[bool, float]:
        is_out = (each.strike >= each.option.forward) == (each.kind == "call")
        return is_out, each.bid - each.ask

    kinds = {each.kind for each in priced}
    traded = [each for each in priced if passes(each) and (merit(each)[0] or len(kinds) == 1)]
    best = {each.strike: each for each in sorted(traded, key=merit)}
    by_distance = sorted(best.values(), key=lambda each: abs(each.strike - each.option.forward))
    if (central := next((each for each in by_distance if each.vol), None)) is None:
        return []
    option = central.option
    reach = rule.deviations * (central.vol or 0) * math.sqrt(option.hedge.maturity)

    def distance(strike: float) -> float:
        if not option.lognormal:
            return abs(strike - option.forward)
        return abs(math.log(strike / option.forward)) if strike > 0 else math.inf

    return [each for each in by_distance if distance(each.strike) <= reach and each.vol]


def _spread_out(spec: PricingSpec, liquid: list[Priced], count: int) -> list[Priced]:
    """Up to half are nearest to the contract's strikes, or else to the forward. Each of the rest is
    the furthest from those before it."""
    by_strike = {each.strike: each for each in liquid}

    def nearest(target: float) -> float:
        return min(by_strike, key=lambda strike: abs(strike - target))

    is_own = liquid[0].quote.asset is None or spec.market.assets == 1
    targets = [leg.strike for leg in spec.contract.legs or () if leg.strike and is_own]
    chosen = set(map(nearest, targets[: (count + 1) // 2] or [liquid[0].option.forward]))
    while len(chosen) < count:
        chosen.add(max(by_strike, key=lambda strike: min(abs(strike - each) for each in chosen)))
    return [by_strike[strike] for strike in sorted(chosen)]
