"""Makes "at or beyond a level" independent of rounding.

A basket that is at a level on paper comes out a few units in the last place to either side, and
differently in each formula for it. So barriers, triggers and digitals' strikes are moved, once, by
a margin that is far above rounding and far below any tick.
"""

from collections.abc import Sequence

from dualvol_engine.contracts.legs import EarlyLeg, Leg

_MARGIN = 1e-12  # of the level or, if it is larger, of the basket's gross size


def margin(level: float, gross: float) -> float:
    return _MARGIN * max(abs(level), gross)


def with_margins(legs: Sequence[Leg], gross: float, others: Sequence[Leg] = ()) -> tuple[Leg, ...]:
    """Legs that share a strike, among themselves or with the others, still share it."""
    jumps = {leg.strike for leg in (*legs, *others) if leg.jumps}

    def moved(leg: Leg) -> Leg:
        by = margin(leg.strike, gross)
        return EarlyLeg(leg.kind, leg.strike - by, leg.quantity, leg.maturity, by)

    return tuple(moved(leg) if leg.strike in jumps else leg for leg in legs)
