"""The dual by local search, for any process that has directions to be fenced in."""

from collections.abc import Iterable

from dualvol_engine.bases.basis import Basis
from dualvol_engine.duals.dual import Dual, Maxima
from dualvol_engine.duals.search.directions import Directions
from dualvol_engine.duals.search.fence import Fence
from dualvol_engine.duals.search.hindsight import Hindsight
from dualvol_engine.duals.search.pilot import fence_for
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit, walk


class LocalSearch(Dual):
    needs = ()
    search = "local"

    def __init__(self, stepper: Stepper, basis: Basis) -> None:
        self.stepper = stepper
        self.directions = self._directions(basis)

    def _directions(self, basis: Basis) -> Directions:
        assert isinstance(self.stepper.process, Directions)
        return self.stepper.process

    def fence(self, values: Values) -> Fence:
        return fence_for(self.stepper, values, self.directions)

    def fence_cost(self, values: Values) -> float:
        return self.fence(values).cost

    def maxima(
        self, values: Values, ceilings: Floats, batches: Iterable[Floats], audited: int
    ) -> Maxima:
        fence = self.fence(values)
        parts = []
        for noise in batches:
            policy = list(walk(self.stepper, values, noise))
            parts.append(Hindsight(self.stepper, values, noise, fence).maxima(policy, audited))
            audited = max(audited - len(noise), 0)
        return Maxima.joined(parts)

    def best_visits(self, values: Values, noise: Floats) -> list[Visit]:
        search = Hindsight(self.stepper, values, noise, self.fence(values))
        return search.replay(search.search(list(walk(self.stepper, values, noise))).controls)
