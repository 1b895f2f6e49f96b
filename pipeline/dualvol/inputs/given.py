"""What users can hand over to be priced."""

import os

from dualvol.errors import InputError
from dualvol.inputs.problem import Problem
from dualvol.problem.control import ControlProblem
from dualvol.problem.spec import Spec, spec_of

Given = Problem | ControlProblem | str | os.PathLike[str]


def spec_from(problem: Given, side: str | None = None) -> Spec:
    if isinstance(problem, str | os.PathLike):
        problem = Problem.load(problem, side=side)
    if not isinstance(problem, Problem | ControlProblem):
        raise InputError(f"problem: expected a Problem or a path, not a {type(problem).__name__}")
    return spec_of(problem)
