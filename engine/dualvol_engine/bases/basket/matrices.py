"""The matrices that a basket's kernels read: exact, and with a few factors where that pays.

The martingale's mean, and so both bounds, use the exact ones. The others only propose controls.
"""

import numpy as np

from dualvol_engine.market.correlation import Correlation
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.stack import Stack, stacked

_FACTORS = 4
_LEAST_SAVING = 3.0  # the exact matrices must cost this many times more than the rough ones
_CLOSE = 0.1  # the relative error allowed in the assets' covariances with the basket


def basket_matrices(
    forms: list[Factored], correlations: list[Correlation], risks: Floats
) -> tuple[Stack, int]:
    """The stack, and where its rough part starts. `risks`, (asset, n), are typical ones."""
    exact = list[Factored]()
    rough = list[Factored]()
    for correlation in correlations:
        whole = correlation.factored()
        exact += [whole.compact(), *(form.hadamard(whole) for form in forms)]
    size = sum(np.count_nonzero(each.factors) for each in exact) / len(exact)
    if size > _LEAST_SAVING * _FACTORS * len(risks):
        for correlation in correlations:
            few = correlation.factored(_FACTORS)
            true = correlation.times(risks.T).T
            errors, sizes = np.linalg.norm([few.times(risks) - true, true], axis=1)
            close = np.all(errors <= _CLOSE * sizes)
            if not close or any(np.any(each.strengths < 0) for each in (few, *forms)):
                return stacked(forms + exact), len(forms)
            rough += [few, *(form.rough_hadamard(few, _FACTORS) for form in forms)]
    return stacked(forms + exact + rough), len(forms) + len(exact) * bool(rough)
