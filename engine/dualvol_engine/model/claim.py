"""The contract, as the engine sees it."""

from dataclasses import dataclass

import numpy as np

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

    @property
    def exponents(self) -> Floats:
        """Of the assets, if the underlying is a product of their powers."""
        if self.underlying != "outperformer":
            return self.weights
        others = len(self.weights) - 1
        return np.append(-1.0, np.full(others, 1 / others))

    @property
    def pays_in_first_asset(self) -> bool:
        return self.underlying == "outperformer" and not self.jumps
