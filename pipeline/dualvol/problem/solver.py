"""The `solver` table. A setting left as None is chosen from the contract."""

import math
import re
from dataclasses import dataclass
from typing import Any

from dualvol.problem.fields import Section

METHODS = ("tight", "paper", "pde")
DEFAULT_BUDGET = 20.0  # of a tolerance, in runs at the starting sizes
GROWABLE = "policy_paths", "dual_paths", "tolerance", "budget"  # a store continues with more
_CHOICES = {"search": ("polytope", "thorough"), "hedge": ("regressed", "discount", "zero")}
_MAX_PATHS = 10**12
_COUNTS = {
    "steps": (1, 100_000),
    "substeps": (1, 1024),
    "knots": (2, 4096),
    "degree": (1, 10),
    "training_paths": (16, _MAX_PATHS),
    "policy_paths": (16, _MAX_PATHS),
    "dual_paths": (16, _MAX_PATHS),
}


@dataclass(frozen=True)
class SolverSpec:
    method: str
    seed: int
    steps: int | None
    substeps: int | None
    knots: int | None
    degree: int | None
    search: str | None
    hedge: str | None
    training_paths: int | None
    policy_paths: int | None
    dual_paths: int | None
    tolerance: float | str | None  # a width, or a percentage of the price such as "0.1%"
    budget: float | None

    def width_wanted(self, price: float) -> float:
        if isinstance(self.tolerance, str):
            return abs(price) * float(self.tolerance.removesuffix("%")) / 100
        return self.tolerance or math.inf


def read_solver(table: object) -> SolverSpec:
    section = Section(
        "solver", table, ("method", "seed", "tolerance", "budget", *_COUNTS, *_CHOICES)
    )
    settings: dict[str, Any] = {key: section.count(key, *limits) for key, limits in _COUNTS.items()}
    for key, options in _CHOICES.items():
        settings[key] = section.choice(key, options) if key in section else None
    settings["tolerance"] = _read_tolerance(section) if "tolerance" in section else None
    settings["budget"] = section.number("budget", low=1) if "budget" in section else None
    seed = section.count("seed", 0, 2**63 - 1) or 0
    return SolverSpec(section.choice("method", METHODS, "tight"), seed, **settings)


def _read_tolerance(section: Section) -> float | str:
    given = section.get("tolerance")
    if not section.is_word("method", "tight", default="tight"):
        section.fail("tolerance", "goes only with the tight method")
    if not isinstance(given, str):
        return section.number("tolerance", low=1e-12)
    number = re.fullmatch(r"(\d*\.?\d+(?:[eE]-?\d{1,2})?) ?(%?)", given)
    if number is None or float(number[1]) == 0:
        section.fail(
            "tolerance", f'expected a width above zero, such as 0.01 or "0.1%", not {given!r:.60}'
        )
    return f"{number[1]}%" if number[2] else float(number[1])
