"""The assets and the set of models they may follow."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.model.correlation import Correlation
from dualvol_engine.model.correlation_range import CorrelationRange
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Market:
    """dX = (r − q)X dt + σX dW if lognormal, else (r − q)X dt + σ dW, with σ in a box."""

    spot: Floats  # (asset,), as are the next three
    vol_min: Floats
    vol_max: Floats
    dividend: Floats
    correlation: Correlation  # if it is uncertain, a valid one in the middle of its range
    rate: float = 0.0
    lognormal: bool = True
    correlation_range: CorrelationRange | None = None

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
        return bool(np.any(self.vol_min < self.vol_max)) or self.correlation_range is not None

    @property
    def still(self) -> bool:
        return not np.any(self.vol_max)

    def extreme_correlations(self, exposures: Floats) -> list[Correlation]:
        """Those that give the exposures the least and the most variance; one if it is certain."""
        if self.correlation_range is None:
            return [self.correlation]
        risks = exposures * np.maximum(self.vol_mid, 1e-9)
        optima = (self.correlation_range.best(sign * np.outer(risks, risks)) for sign in (-1, 1))
        return [Correlation.from_matrix(each.matrix) for each in optima]
