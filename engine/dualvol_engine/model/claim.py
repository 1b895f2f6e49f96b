"""The contract, as the engine sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualvol_engine.model.legs import Leg
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Barrier:
    kind: str  # "up_and_out", "up_and_in", "down_and_out" or "down_and_in"
    level: float

    @property
    def above(self) -> bool:
        return self.kind.startswith("up")

    @property
    def knocks_in(self) -> bool:
        return self.kind.endswith("in")


@dataclass(frozen=True)
class Custom:
    """A user's payoff. The functions take prices (n, asset) and a running state (n, state)."""

    payoff: Callable[[Floats, Floats], Floats]
    start: Floats  # the running state today
    update: Callable[[float, Floats, Floats], Floats] | None  # at a fixing, given its time too
    features: Callable[[Floats, Floats], Floats] | None
    scale: float = 1.0


@dataclass(frozen=True)
class Claim:
    """Legs on one underlying. The engine always maximises: a bid is minus the opposite ask."""

    maturity: float
    underlying: str
    weights: Floats  # (asset,)
    legs: tuple[Leg, ...]
    observe: str = "final"
    fixings: tuple[float, ...] = ()
    barriers: tuple[Barrier, ...] = ()
    return_limits: tuple[float, float] = (-np.inf, np.inf)  # of a cliquet
    exercise: tuple[float, ...] = ()  # times before maturity
    american: bool = False
    custom: Custom | None = None  # pays in place of the legs, which are then one of no size

    def maturity_of(self, leg: Leg) -> float:
        return self.maturity if leg.maturity is None else leg.maturity

    @property
    def strikes(self) -> list[float]:
        return sorted({leg.strike for leg in self.legs})

    @property
    def jumps(self) -> bool:
        return bool(self.barriers) or any(leg.jumps for leg in self.legs)

    @property
    def dates(self) -> list[float]:
        """The times after today that must be on the grid, ending with maturity."""
        times = {self.maturity, *self.fixings, *self.exercise, *map(self.maturity_of, self.legs)}
        return sorted(times - {0})

    @property
    def has_events(self) -> bool:
        """Whether anything can be paid before maturity."""
        early = any(self.maturity_of(leg) < self.maturity for leg in self.legs)
        return early or self.american or bool(self.exercise)

    @property
    def has_memory(self) -> bool:
        return bool(self.fixings) and self.custom is None

    @property
    def exponents(self) -> Floats:
        """Of the assets, if the underlying is a product of their powers."""
        if self.underlying != "outperformer":
            return self.weights
        others = len(self.weights) - 1
        return np.append(-1.0, np.full(others, 1 / others))

    @property
    def pays_in_first_asset(self) -> bool:
        return self.underlying == "outperformer" and not self.jumps
