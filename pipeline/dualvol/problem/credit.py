"""The `credit` table."""

from dataclasses import dataclass

from dualvol.problem.contract import ContractSpec
from dualvol.problem.fields import Section
from dualvol.problem.payment import check_netting


@dataclass(frozen=True)
class CreditSpec:
    intensity: float
    recovery: float

    @property
    def loss_rate(self) -> float:
        return self.intensity * (1 - self.recovery)


def read_credit(table: object, contract: ContractSpec) -> CreditSpec:
    section = Section("credit", table, ("intensity", "recovery"))
    credit = CreditSpec(
        section.number("intensity", None, 0, 100), section.number("recovery", 0.0, 0, 1)
    )
    if credit.loss_rate > 0:
        check_netting(contract)
    return credit
