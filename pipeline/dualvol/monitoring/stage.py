"""One trip through the passes: for a side, in a round, and with or without hedges or default."""

from dataclasses import dataclass, field
from typing import Any

from dualvol.monitoring.estimate import Estimate
from dualvol.monitoring.passes import Pass

SEARCH = "search for hedges"
UNHEDGED = "without hedges"
HEDGED = "with hedges"
RISKLESS = "without default"


@dataclass
class Stage:
    number: int
    side: str | None = None
    round: int | None = None
    part: str | None = None
    sign: int = 1  # a price is this times a pass's value
    hedge_cost: float = 0.0  # and this more
    correction: float = 0.0  # for the time step, so far: what the dual's values gain
    passes: dict[str, Pass] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)  # by pass
    result: dict[str, Any] | None = None
    is_open: bool = True

    def bounds(self) -> dict[str, Any]:
        """The dual bounds what the engine maximises from above, so on a bid it gives `lower`."""
        sources = ("policy", "dual")[:: self.sign]
        found = {}
        for bound, source in zip(("lower", "upper"), sources, strict=True):
            shift = self.sign * self.correction * (source == "dual")
            running = self.estimates[source].figures(shift) if source in self.estimates else None
            final = self.result and self.result[bound]
            found[bound] = (running or final) and (running or {}) | (final or {})
        return found | {"dual_gives": "upper" if self.sign > 0 else "lower"}
