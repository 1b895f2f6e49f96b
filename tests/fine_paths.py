"""Independent prices of a level that is watched continuously, on several assets of certain
volatility: a plain simulation on many steps, with the level moved in by 0.5826 of a step's
deviation (Broadie, Glasserman and Kou, 1997). It shares no code with the product, and no bridge."""

import numba
import numpy as np

_SHIFT = 0.5826


@numba.njit(fastmath=True)
def _simulate(rng, spot, vols, root, carry, weights, kind, level, above, years, steps, paths):
    """The underlying at maturity, and whether it touched. `kind` is 0 for a sum, 1 for the best."""
    length = years / steps
    finals, touched = np.empty(paths), np.zeros(paths, np.bool_)
    side = 1.0 if above else -1.0
    loadings = root * vols.reshape(-1, 1) * np.sqrt(length)
    drifts = (carry - vols**2 / 2) * length
    normals = np.empty(len(spot))
    for path in range(paths):
        held = spot * weights
        for _ in range(steps):
            for j in range(len(spot)):
                normals[j] = rng.standard_normal()
                move = drifts[j]
                for k in range(j + 1):
                    move += loadings[j, k] * normals[k]
                held[j] *= np.exp(move)
            if kind:
                lead = np.argmax(kind * held)
                value, deviation = held[lead], held[lead] * vols[lead] * np.sqrt(length)
            else:
                value, variance = held.sum(), 0.0
                for k in range(len(spot)):
                    loading = 0.0
                    for j in range(k, len(spot)):
                        loading += held[j] * loadings[j, k]
                    variance += loading**2
                deviation = np.sqrt(variance)
            touched[path] |= side * (value - level) >= -_SHIFT * deviation
        finals[path] = value
    return finals, touched


def watched_paths(market, underlying, weights, level, above, years=1.0, steps=256, paths=100_000):
    spot, vols = (np.array(market[key], float) for key in ("spot", "vol_max"))
    matrix = np.where(np.eye(len(spot)), 1.0, market["correlation"])
    kind = {"basket": 0, "max": 1, "min": -1}[underlying]
    moves = (
        np.random.default_rng(0),
        spot,
        vols,
        np.linalg.cholesky(matrix),
        market.get("rate", 0.0),
    )
    return _simulate(*moves, np.array(weights, float), kind, level, above, years, steps, paths)
