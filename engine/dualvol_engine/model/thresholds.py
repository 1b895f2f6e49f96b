"""Makes "at or beyond a level" independent of rounding.

A basket that is at a level on paper comes out a few units in the last place to either side, and
differently in each formula for it. So barriers and digitals' strikes are moved, once, by a margin
that is far above rounding and far below any tick.
"""

from dataclasses import replace

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.legs import EarlyLeg, Leg
from dualvol_engine.numerics.arrays import Floats

MARGIN = 1e-12  # of the level or, if it is larger, of the basket's gross size


def with_margins(claim: Claim, spot: Floats) -> Claim:
    gross = float(np.abs(claim.weights) @ np.abs(spot)) * (claim.underlying == "basket")
    if claim.observe in ("cliquet", "variance"):  # which are in returns
        gross = 1.0
    jumps = {leg.strike for leg in claim.legs if leg.jumps}

    def margin(level: float) -> float:
        return MARGIN * max(abs(level), gross)

    def moved(leg: Leg) -> Leg:
        """Legs that share a strike go on sharing it."""
        by = margin(leg.strike)
        return EarlyLeg(leg.kind, leg.strike - by, leg.quantity, leg.maturity, by)

    barriers = (
        replace(each, level=each.level + (-1 if each.above else 1) * margin(each.level))
        for each in claim.barriers
    )
    legs = (moved(leg) if leg.strike in jumps else leg for leg in claim.legs)
    return replace(claim, legs=tuple(legs), barriers=tuple(barriers))
