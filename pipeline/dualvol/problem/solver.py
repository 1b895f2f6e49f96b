"""The `solver` table. A size left as None is chosen from the contract."""

from dataclasses import dataclass

from dualvol.problem.fields import Section

METHODS = ("tight",)
_MAX_PATHS = 10**12
_COUNTS = {
    "steps": (1, 100_000),
    "knots": (2, 4096),
    "training_paths": (16, _MAX_PATHS),
    "policy_paths": (16, _MAX_PATHS),
    "dual_paths": (16, _MAX_PATHS),
}


@dataclass(frozen=True)
class SolverSpec:
    method: str
    seed: int
    steps: int | None
    knots: int | None
    training_paths: int | None
    policy_paths: int | None
    dual_paths: int | None


def read_solver(table: object) -> SolverSpec:
    section = Section("solver", table, ("method", "seed", *_COUNTS))
    counts = {key: section.count(key, *limits) for key, limits in _COUNTS.items()}
    seed = section.count("seed", 0, 2**63 - 1) or 0
    return SolverSpec(section.choice("method", METHODS, "tight"), seed, **counts)
