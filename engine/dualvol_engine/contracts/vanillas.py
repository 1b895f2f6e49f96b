"""European legs on single assets and on long baskets: what a dispersion book is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.underlying import Underlying, multiple
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Vanilla:
    underlying: Underlying  # a sum with no short weight
    leg: Leg
    maturity: float

    def times(self, quantity: float) -> "Vanilla":
        return replace(self, leg=replace(self.leg, quantity=quantity * self.leg.quantity))


def is_long_sum(underlying: Underlying) -> bool:
    return underlying.kind == "basket" and bool(underlying.weights.min() >= 0)


def coordinates_of(vanillas: Sequence[Vanilla]) -> tuple[Floats, list[tuple[int, float]]]:
    """The weights of the distinct baskets, (basket, asset), and each vanilla's coordinate.

    The coordinates are the assets and then those baskets. Each comes with the multiple of it that
    the vanilla is written on.
    """
    assets = len(vanillas[0].underlying.weights)
    baskets = list[Underlying]()
    places = []
    for each in vanillas:
        weights = each.underlying.weights
        if len(held := np.flatnonzero(weights)) == 1:
            places.append((int(held[0]), float(weights[held[0]])))
            continue
        scales = [multiple(each.underlying, basket) for basket in baskets]
        at = next((at for at, scale in enumerate(scales) if scale), len(baskets))
        if at == len(baskets):
            baskets.append(each.underlying)
        places.append((assets + at, [*scales, 1.0][at] or 1.0))
    return np.reshape([each.weights for each in baskets], (-1, assets)), places
