"""Restates a contract as the engine's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dualvol.problem.contract import ContractSpec, underlying_of
from dualvol.problem.payment import paid_at_once
from dualvol.problem.payoff import tried
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.custom import Custom
from dualvol_engine.contracts.deferral import Deferral
from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.observations import Observation
from dualvol_engine.contracts.options import Options
from dualvol_engine.contracts.thresholds import with_margins
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.market.curve import Curve
from dualvol_engine.market.market import Market


def contract_of(
    spec: ContractSpec,
    market: Market,
    loss_rate: float = 0.0,
    hedges: Sequence[Leg] = (),
    after_a_year: bool = False,
) -> Contract:
    """Of the market it reads the spots, and the rate up to the last payment.

    A scheme needs a step, so what expires today can be put `after_a_year` with no interest.
    """
    if spec.autocall is not None:
        return _note(spec, market, loss_rate, after_a_year)
    deferral = None
    if (payment := spec.terms.payment) is not None:
        deferral = Deferral(market.rate, payment, loss_rate)
        if spec.legs and not spec.exerciser:
            spec = paid_at_once(spec, deferral)
            deferral = None
    if after_a_year:
        spec = _after_a_year(spec)
        deferral = deferral and _a_year_later(deferral)
    terms = spec.terms
    maturity = spec.maturity
    american = terms.exercise == "american"
    exercise = () if isinstance(terms.exercise, str) else tuple(sorted({*terms.exercise, maturity}))
    if spec.payoff is not None:
        functions = tried(spec.payoff, market.spot)[0]
        fixings = terms.fixings or ()
        return Custom(functions, market.assets, maturity, fixings, exercise, american, deferral)

    assert spec.legs is not None
    underlying = _underlying(spec, market)
    scale = 1.0
    if terms.observe and terms.fixings and not (loss_rate or spec.pays_early or after_a_year):
        maturity = terms.fixings[-1] or maturity  # nothing after the last fixing changes the payoff
        scale = market.discount(spec.maturity) / market.discount(maturity)
    legs = [
        replace(leg.times(scale), maturity=None if leg.maturity == spec.maturity else leg.maturity)
        for leg in spec.legs
    ]
    gross = 1.0 if terms.observe in ("cliquet", "variance") else underlying.gross(market.spot)
    observation = terms.observation(float(underlying.level(market.spot)), gross)
    own = with_margins(legs, gross, hedges)
    return Options(underlying, own, maturity, observation, exercise, american, deferral)


def _underlying(spec: ContractSpec, market: Market) -> Underlying:
    assert spec.underlying is not None
    return underlying_of(spec.underlying, spec.weights, market.assets)


def _note(spec: ContractSpec, market: Market, loss_rate: float, after_a_year: bool) -> Contract:
    """All that a note pays is owed to its holder, so default just discounts it further."""

    def worth(time: float, payment: float) -> float:
        """Of one unit at the payment, which may be the earlier."""
        discount = market.discount(payment) / market.discount(time)
        return float(discount * np.exp(-loss_rate * (payment - time)))

    assert spec.standing is not None
    unpaid = sum(each.amount * worth(0.0, each.payment) for each in spec.standing.unpaid)
    underlying = _underlying(spec, market)
    if (note := spec.note) is None:
        cash = [Leg("cash", 0.0, float(unpaid))]
        return Options(underlying, cash, float(after_a_year), Observation())
    deferrals = list(map(worth, note.dates, note.payment_dates or ()))
    first = min(note.dates[0], *note.knock_in_times, np.inf)
    if after_a_year:
        issuer_call = note.issuer_call and (1.0,)
        note = replace(note, dates=(1.0,), issuer_call=issuer_call)
    return note.contract(underlying, deferrals, receivable=unpaid * worth(first, 0.0))


def _after_a_year(spec: ContractSpec) -> ContractSpec:
    legs = spec.legs and tuple(replace(leg, maturity=None) for leg in spec.legs)
    # Exercise before a dividend of today is all that the right can still add.
    terms = replace(spec.terms, exercise=(0.0,) if spec.exerciser else "european")
    return replace(spec, maturity=1.0, legs=legs, terms=terms)


def _a_year_later(deferral: Deferral) -> Deferral:
    """With the same discount from any time in that year. Default counts from its end."""
    interest = float(deferral.rate.integral(0.0, deferral.payment))
    rate = Curve.until([1.0, 2.0], [0.0, interest])
    return Deferral(rate, 2.0, deferral.loss_rate * deferral.payment)
