"""The control that the value's gammas ask for, where the assets are few enough to find them all."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.cubature.probes import derivatives_at
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import copy, dot
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.processes.controls import Controls
from dualvol_engine.processes.log_prices.moves import Mover

WORTHWHILE = 1e-5  # of the value, over the contract's life: a gain that is worth a search
_SWEEPS = 4


def gammas_at(
    next_value: ValueFunction, mover: Mover, centres: Floats, at_kink: bool
) -> tuple[Floats, Floats]:
    """The values, and xᵢxⱼ∂ᵢ∂ⱼ of them times the step's length, (n, asset, asset)."""
    values, slopes, hessians = derivatives_at(next_value, mover, centres, at_kink)
    return values, mover.length * (hessians - slopes[:, :, None] * np.eye(mover.assets))


def best_controls(
    next_value: ValueFunction, mover: Mover, states: Floats, at_kink: bool, share: float
) -> Controls:
    """The matrix, the volatilities, and the matrix again where the first was no corner of its box.

    The step is `share` of the contract's life.
    """
    period = mover.period
    correlations = mover.correlations
    centres = mover.centres(states, period.vol_mid[None, None])[:, 0]
    values, gammas = gammas_at(next_value, mover, centres, at_kink)
    tolerances = 10 * WORTHWHILE * share * np.abs(values)
    objectives = gammas * np.outer(period.vol_mid, period.vol_mid) / 2
    matrices, slack = correlations.best(objectives, tolerances)
    forms = gammas * correlations.matrices_of(matrices)
    sigma = np.empty((len(states), mover.assets))
    _ascend(forms, period.vol_min, period.vol_max, np.empty(mover.assets), sigma)
    if correlations.allowed is not None:
        products = sigma[:, :, None] * sigma[:, None] / 2
        ceilings = correlations.allowed.ceiling(gammas * products, np.zeros(1))
        slack = np.maximum(ceilings - np.einsum("nij,nij->n", forms, products), 0)
        rows = np.flatnonzero(slack > tolerances)
        objectives = gammas[rows] * products[rows]
        matrices[rows], slack[rows] = correlations.best(objectives, tolerances[rows])
    return Controls.of(np.hstack([sigma, matrices]), slack)


@kernel
def _ascend(forms: Floats, low: Floats, high: Floats, sigma: Floats, out: Floats) -> None:
    """Coordinate ascent on σᵀAσ, from the lowest volatilities and from the highest."""
    for row in range(len(forms)):
        form = forms[row]
        best = -np.inf
        for start in range(2):
            copy(high if start else low, sigma)
            for _ in range(_SWEEPS):
                moved = False
                for j in range(len(sigma)):
                    curvature = form[j, j]
                    pull = dot(form[j], sigma) - curvature * sigma[j]
                    if curvature < 0:
                        own = min(max(-pull / curvature, low[j]), high[j])
                    else:
                        own = high[j] if 2 * pull + curvature * (low[j] + high[j]) > 0 else low[j]
                    moved, sigma[j] = moved or own != sigma[j], own
                if not moved:
                    break
            score = 0.0
            for j in range(len(sigma)):
                score += sigma[j] * dot(form[j], sigma)
            if not start or score > best:
                best = score
                copy(sigma, out[row])
