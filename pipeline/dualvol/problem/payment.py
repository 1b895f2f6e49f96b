"""`contract.payment`: legs that are paid later are worth less when they are fixed."""

import dataclasses

from dualvol.errors import InputError
from dualvol.problem.contract import ContractSpec
from dualvol_engine.contracts.deferral import Deferral
from dualvol_engine.contracts.legs import Leg, payoff_range, positive_part


def paid_at_once(contract: ContractSpec, deferral: Deferral) -> ContractSpec:
    """The same value from legs that pay at their maturities. It must have no right of exercise."""
    legs = list[Leg]()
    for time, own in _by_maturity(contract).items():
        lost = 1 - deferral.survival(time)
        if lost and payoff_range(own).low >= 0:
            own = [leg.times(1 - lost) for leg in own]
        elif lost:
            own += [leg.times(-lost) for leg in positive_part(own)]
        legs += [
            dataclasses.replace(leg.times(deferral.discount(time)), maturity=time) for leg in own
        ]
    terms = dataclasses.replace(contract.terms, payment=None)
    return dataclasses.replace(contract, legs=tuple(legs), terms=terms)


def check_netting(contract: ContractSpec) -> None:
    """On default an amount that awaits its payment is netted with the rest. That takes no running
    state only if there is no rest, or if all have one sign."""
    if contract.terms.payment is None or contract.legs is None:
        return
    ranges = [payoff_range(legs) for legs in _by_maturity(contract).values()]
    one_sign = all(each.low >= 0 for each in ranges) or all(each.high <= 0 for each in ranges)
    is_alone = len(ranges) == 1 and contract.terms.exercise == "european"
    if not (one_sign or (is_alone and contract.underlying != "outperformer")):
        raise InputError(
            "contract.payment: with credit, legs that can be owed either way must have one "
            "maturity, no early exercise, and an underlying other than 'outperformer'"
        )


def _by_maturity(contract: ContractSpec) -> dict[float, list[Leg]]:
    found = dict[float, list[Leg]]()
    for leg in contract.legs or ():
        found.setdefault(contract.maturity if leg.maturity is None else leg.maturity, []).append(
            leg
        )
    return found
