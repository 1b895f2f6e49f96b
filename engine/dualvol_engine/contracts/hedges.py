"""What the methods may know of a contract with static hedges."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from dualvol_engine.contracts.contract import Contract, Prices
from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Hedge:
    leg: Leg  # one option
    maturity: float
    underlying: Underlying | None  # None for the contract's


class WithHedges(Contract):
    """A share of its `core`, less some quantities of European options."""

    hedges: Sequence[Hedge]
    quantities: Floats

    @abstractmethod
    def holding(self, quantities: Floats, share: float = 1) -> "WithHedges": ...

    @abstractmethod
    def hedges_alone(self) -> Contract:
        """What is held of them, as if on one asset whose price is the underlying."""

    @abstractmethod
    def pays(self, at: int, prices: Prices) -> Floats:
        """One unit of one of the hedges, at its maturity."""

    def due(self, time: float) -> list[int]:
        return [at for at, each in enumerate(self.hedges) if each.maturity == time]


def with_hedges(contract: Contract) -> WithHedges:
    if not isinstance(contract, WithHedges):
        raise TypeError("the contract has no hedges")
    return contract
