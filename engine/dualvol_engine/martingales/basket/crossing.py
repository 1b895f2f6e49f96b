"""Moves a kink in the martingale from where the proxy crosses it to where the basket does.

Hindsight could otherwise land between the two, and collect the difference. Given the rest of the
noise, the basket is a function of the standard normal that drives the proxy, and is at the kink
at some value of it. Each term is less its mean over that normal, which has a closed form. So it
has mean zero however roughly that value is found.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import INV_ROOT_2PI

_NEWTON_STEPS = 3


class Split(NamedTuple):
    """The next holdings are means·exp(loadings·driver + rest). The first three are (asset, n)."""

    means: Floats
    loadings: Floats
    rest: Floats
    driver: Floats


def split_of(held: Floats, deviations: Floats, normals: Floats, products: Floats) -> Split:
    """All are (asset, n). `products` is ρ(held∘deviations), over the proxy's deviation."""
    deviation = np.sum(held * deviations * products, axis=0)
    loadings = deviations * products
    driver = np.sum(held * deviations * normals, 0) / deviation
    means = held * np.exp(-(deviations**2) / 2)
    return Split(means, loadings, deviations * normals - loadings * driver, driver)


def crossing(
    split: Split, level: Floats, floor: Floats, deviation: Floats, corner: Floats, long_only: bool
) -> Floats:
    """(2, n): the parts even in the noise, for a unit jump and for a unit kink."""
    if long_only:
        moving = level - floor
        spread = deviation / moving
        proxy = np.log(np.maximum((corner - floor) / moving, 1e-6)) / spread + spread / 2
        delta = ndtr(spread - proxy)
        call = moving * delta - (corner - floor) * ndtr(-proxy)
    else:
        proxy = (corner - level) / deviation
        delta = ndtr(-proxy)
        call = deviation * (INV_ROOT_2PI * np.exp(-(proxy**2) / 2) - proxy * delta)
    terms = np.zeros((2, len(level)))
    loadings = split.loadings
    for sign in (1, -1):
        driver = sign * split.driver
        held = split.means * np.exp(sign * split.rest)
        root = proxy  # the driver at which the true basket is at the kink
        for _ in range(_NEWTON_STEPS):
            moved = held * np.exp(loadings * root)
            slope = np.maximum((moved * loadings).sum(axis=0), deviation / 10)
            root = root + np.clip((corner - moved.sum(axis=0)) / slope, -2, 2)
        terms[0] += (driver >= root) - ndtr(-root) - (driver >= proxy) + ndtr(-proxy)
        basket = (held * np.exp(loadings * driver)).sum(axis=0)
        means = held * np.exp(loadings**2 / 2)
        if long_only:
            model = floor + moving * np.exp(spread * (driver - spread / 2))
        else:
            model = level + deviation * driver
        terms[1] += (basket - corner) * (driver >= root) - (model - corner) * (driver >= proxy)
        terms[1] += call - (means * ndtr(loadings - root)).sum(axis=0) + corner * ndtr(-root)
        terms[1] -= delta * (basket - means.sum(axis=0) - model + level)
    return terms / 2
