"""Volatilities in near-geometric steps. Beside a kink of the value, only their ratios matter."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats

_NEARLY_DETERMINISTIC = 4e-3  # of the highest volatility: below this, the steps are even


def ladder(low: float, high: float, highest: float, ratio: float) -> Floats:
    """Volatilities from `low` to `high`, each within about 1 + `ratio` times the last."""
    unit = _NEARLY_DETERMINISTIC * highest or 1.0
    ends = np.arcsinh(np.array([low, high]) / unit)
    steps = max(int(np.ceil(np.ptp(ends) / ratio)), 1)
    vols = unit * np.sinh(np.linspace(ends[0], ends[1], 1 + steps))
    vols[[0, -1]] = low, high
    return vols
