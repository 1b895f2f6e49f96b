"""The `credit` table."""

from dataclasses import dataclass

from dualvol.errors import InputError
from dualvol.problem.contract import ContractSpec
from dualvol.problem.fields import Section
from dualvol.problem.market import MarketSpec


@dataclass(frozen=True)
class CreditSpec:
    intensity: float
    recovery: float

    @property
    def loss_rate(self) -> float:
        return self.intensity * (1 - self.recovery)


def read_credit(table: object, market: MarketSpec, contract: ContractSpec) -> CreditSpec:
    section = Section("credit", table, ("intensity", "recovery"))
    credit = CreditSpec(
        section.number("intensity", None, 0, 100), section.number("recovery", 0.0, 0, 1)
    )
    if credit.loss_rate > 0 and contract.terms.exercise != "european":
        raise InputError(
            "credit: default lowers the holder's value while early exercise raises it. That is a "
            "game, which this duality does not bound"
        )
    if credit.loss_rate > 0 and market.uncertain(contract.maturity) and contract.side != "bid":
        raise InputError(
            "credit: default lowers the holder's value while the ask takes the model that raises "
            'it. That is a game, which this duality does not bound. Use contract.side = "bid", '
            "or a certain volatility and correlation"
        )
    return credit
