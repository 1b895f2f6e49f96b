"""The tight method on the general problem of the paper's section 2.2."""

from functools import partial

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.bases.features.system import SystemBasis
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normals
from dualvol_engine.processes.euler import EulerProcess
from dualvol_engine.processes.system import System
from dualvol_engine.schemes.recipe import Recipe
from dualvol_engine.schemes.scheme import Frame, Scenarios
from dualvol_engine.schemes.sizes.system import system_sizes
from dualvol_engine.schemes.stepped import SteppedScheme
from dualvol_engine.steps.system import SystemStepper
from dualvol_engine.steps.walk import walk


class ControlScheme(SteppedScheme):
    grid_errs_both_ways = True  # by Euler's error

    def __init__(self, system: System, times: Floats, design: Design, spans: int | None) -> None:
        self.system = system
        stepper = SystemStepper(EulerProcess(system, times))
        basis = SystemBasis(stepper.process, design, spans)
        names = [f"state {j + 1}" for j in range(len(system.start))]
        super().__init__(stepper, basis, LocalSearch(stepper, basis), design, names)

    def scenario_frame(self) -> Frame:
        by_date = dict.fromkeys(["underlying", "value", "cash", "discount"], ("date",))
        return Frame(
            times=self.times,
            arrays={"state": ("date", "entry"), "control": ("time", "component")}
            | by_date
            | {"payoff": ()},
            sizes={"component": self.system.net.shape[1]},
            entries=self.state_names,
            constants={},
        )

    def scenarios(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Scenarios:
        """A date's cash is its step's reward, or the payoff at maturity."""
        values = self.value_functions(coefficients)
        noise = normals(rng, paths, self.steps, self.system.noise_size)
        visits = list(walk(self.stepper, values, noise, martingale=False))
        last = visits[-1]
        states = [*(each.states for each in visits), last.after]
        by_date = {
            "state": states,
            "control": [each.controls.choices for each in visits],
            "underlying": [self.stepper.process.level(*each) for each in enumerate(states)],
            "value": [value(each) for value, each in zip(values, states, strict=True)],
            "cash": [*(each.gains for each in visits), self.stepper.payoff(last.after)],
            "discount": [*(each.weights for each in visits), last.weights_after],
        }
        found = {name: np.stack(rows, axis=1) for name, rows in by_date.items()}
        return found | {"payoff": np.sum(found["discount"] * found["cash"], axis=1)}


def control_recipe(system: System, spans: int | None) -> Recipe[ControlScheme]:
    return Recipe(build=partial(ControlScheme, system, spans=spans), **vars(system_sizes(system)))
