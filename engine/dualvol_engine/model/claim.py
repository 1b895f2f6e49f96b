"""The contract, as the engine sees it."""

from dataclasses import dataclass

from dualvol_engine.model.legs import Leg
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Claim:
    """Legs on one underlying. The engine always maximises: a bid is minus the opposite ask."""

    maturity: float
    underlying: str
    weights: Floats  # (asset,)
    legs: tuple[Leg, ...]

    @property
    def strikes(self) -> list[float]:
        return sorted({leg.strike for leg in self.legs})

    @property
    def jumps(self) -> bool:
        return any(leg.jumps for leg in self.legs)
