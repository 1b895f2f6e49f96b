"""The assets and the set of models they may follow."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.model.correlation import Correlation
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Market:
    """dX = (r − q)X dt + σX dW if lognormal, else (r − q)X dt + σ dW, with σ in a box."""

    spot: Floats  # (asset,), as are the next three
    vol_min: Floats
    vol_max: Floats
    dividend: Floats
    correlation: Correlation
    rate: float = 0.0
    lognormal: bool = True

    @property
    def assets(self) -> int:
        return len(self.spot)

    @property
    def carry(self) -> Floats:
        return self.rate - self.dividend

    @property
    def vol_mid(self) -> Floats:
        return (self.vol_min + self.vol_max) / 2

    @property
    def uncertain(self) -> bool:
        return bool(np.any(self.vol_min < self.vol_max))
