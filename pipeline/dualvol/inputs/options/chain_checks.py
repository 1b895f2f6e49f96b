"""Signs that quotes are in other units, or on another underlying, than they were taken for."""

import math
from typing import Any

from dualvol.inputs.options.priced import Priced, Pricer
from dualvol.inputs.options.quote import CHECKS_LEVEL, Quote

_FAR = 20  # times the forward, or its inverse: no chain has all its strikes further
_FAR_UNCHECKED = 2.5  # the same, if no price would show that a strike is wrong
_PARITY = 1e-4  # of the forward, by which rounding can break put-call parity
_OTHER_LEVEL = 0.02  # of the spot, by which a file's own may differ within a day
_OTHER_UNDERLYING = 0.2  # which no day's move is likely to reach
_SAMPLE = 40  # quotes that show the unit of their prices
_VOLS = 0.02, 3.0  # between which nearly all implied volatilities lie


def check_strikes(pricer: Pricer, quotes: list[Quote]) -> None:
    """Of one underlying. Some vendors give strikes in thousandths, or in cents."""
    strikes = sorted(each.terms.strike for each in quotes)
    layout = quotes[0].layout
    columns = [c for c in layout.columns if layout.uses.get(c.at, "").startswith("strike")]
    if strikes[0] <= 0 or any(each.role and each.has_said_unit for each in columns):
        return
    first = next(iter(pricer.priced(quotes[:1])), None)
    if first is None or not first.option.lognormal:
        return
    forward = first.option.forward
    far = _FAR_UNCHECKED if quotes[0].prices.in_vols else _FAR
    if strikes[0] <= far * forward and strikes[-1] >= forward / far:
        return
    middle = strikes[len(strikes) // 2]
    layout.refuse(
        f"its strikes run from {strikes[0]:.12g} to {strikes[-1]:.12g}, and the forward is "
        f"{forward:.6g}. Either they are in other units, or the level is wrong",
        *(
            (
                "For other units",
                layout.saying(each, "strike", **_unit(middle / each.scale, forward)),
            )
            for each in columns
        ),
    )


def _unit(strike: float, forward: float) -> dict[str, Any]:
    """What would bring a typical strike near the money."""
    for unit, whole in (("% of spot", 100), ("share of spot", 1)):
        if whole / 2 < strike < 2 * whole:
            return {"unit": unit}
    return {"scale": 10.0 ** round(math.log10(forward / strike))}


def note_parity(pricer: Pricer, priced: list[Priced]) -> None:
    """Of one expiry. A call less a put is a forward, in any model."""
    option = priced[0].option
    puts = {each.strike: each for each in priced if each.kind == "put"}
    calls = [each for each in priced if each.kind == "call" and each.strike in puts]
    if not calls or calls[0].quote.prices.in_vols:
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


def check_level(pricer: Pricer, quote: Quote) -> None:
    """Against the file's own price of the underlying."""
    if not quote.spot or not (level := pricer.level(quote)):
        return
    layout = quote.layout
    cause = (
        f"has {quote.underlying or 'the underlying'} at {quote.spot:.6g}, and not at {level:.6g}"
    )
    is_rebased = abs(quote.terms.strike - level) < abs(quote.terms.strike - quote.spot)
    if abs(quote.spot / level - 1) > _OTHER_UNDERLYING and not is_rebased:
        own = [each for each in layout.columns if layout.uses.get(each.at) == CHECKS_LEVEL]
        choice = "If the quotes are right as they are", {"ignore": list(map(layout.place, own))}
        cause += ". Either it is another underlying, or the spot or contract.level is not its own"
        layout.refuse(cause, choice, row=quote.row)
    if abs(quote.spot / level - 1) > _OTHER_LEVEL:
        layout.note(f"it {cause}.")


def check_prices(pricer: Pricer, quotes: list[Quote]) -> None:
    """Of one underlying. Some vendors give prices in cents, or in units of the asset."""
    prices = quotes[0].prices
    sample = pricer.priced(quotes[:: len(quotes) // _SAMPLE + 1])
    if not sample or prices.in_vols or prices.bid.has_said_unit or not sample[0].option.lognormal:
        return

    # A band that is lower still, as for a pegged currency, lowers what is plausible.
    top = pricer.spec.market.band(pricer.spec.contract.maturity)[1].min()
    least = min(_VOLS[0], top / 10) or _VOLS[0]

    def plausible(scale: float) -> float:
        vols = (each.option.implied(scale * each.middle) or 0 for each in sample)
        return sum(least < each < _VOLS[1] for each in vols) / len(sample)

    layout = quotes[0].layout
    units: list[tuple[str, float, dict[str, Any]]] = [
        ("units of the asset", sample[0].option.forward, {"unit": "share of spot"}),
        ("cents", 0.01, {"scale": 0.01}),
    ]
    is_telling = len(sample) > 2 or prices.bid.heading.aside  # one or two may only be wrong
    for name, scale, words in units if is_telling and plausible(1) < 0.5 else ():
        if plausible(scale) > 0.8:
            line = {role: {"heading": layout.place(c), **words} for c, role in prices.roles}
            cause = f"its prices imply no volatility from {least:.1%} to {_VOLS[1]:.0%}"
            layout.refuse(f"{cause}, unless they are in {name}", ("If they are", line))
