"""The tight method on the general problem of the paper's section 2.2."""

from functools import partial

from dualvol_engine.bases.design import Design
from dualvol_engine.bases.features.system import SystemBasis
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.euler import EulerProcess
from dualvol_engine.processes.system import System
from dualvol_engine.schemes.recipe import Recipe
from dualvol_engine.schemes.sizes import system_sizes
from dualvol_engine.schemes.stepped import SteppedScheme
from dualvol_engine.steps.system import SystemStepper


class ControlScheme(SteppedScheme):
    grid_errs_both_ways = True  # by Euler's error

    def __init__(self, system: System, times: Floats, design: Design, spans: int | None) -> None:
        stepper = SystemStepper(EulerProcess(system, times))
        basis = SystemBasis(stepper.process, design, spans)
        names = [f"state {j + 1}" for j in range(len(system.start))]
        super().__init__(stepper, basis, LocalSearch(stepper, basis), design, names)


def control_recipe(system: System, spans: int | None) -> Recipe[ControlScheme]:
    return Recipe(build=partial(ControlScheme, system, spans=spans), **vars(system_sizes(system)))
