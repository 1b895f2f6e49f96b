import math
import re

import numpy as np
import pytest

from dualvol import InputError, Problem
from dualvol.examples import data_files, examples
from helpers import leg, planned, problem

INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
PAIR = {"assets": 2, "correlation": 0}


@pytest.mark.parametrize(
    ("market", "contract", "message"),
    [
        ({"vol_mx": 1}, {}, "market.vol_mx: unknown key; did you mean 'vol_max'?"),
        (
            {"vol_min": [0.1, 0.3]},
            {},
            "market.vol_min: must be at most market.vol_max, not 0.3 (as",
        ),
        ({"vol_min": -0.1}, {}, "market.vol_min: must not be negative"),
        ({"vol_max": 20}, {}, "market.vol_max: must be at most 5 (0.2 is 20%)"),
        ({"assets": 3, "spot": [1, 2]}, {}, "market.spot: has 2 entries, but there are 3 assets"),
        ({"spot": [1, math.nan]}, {}, "market.spot, asset 2: expected a finite number, not nan"),
        ({"spot": "100"}, {}, "market.spot: expected a number, not '100'"),
        ({"spot": True}, {}, "market.spot: expected a number"),
        ({"spot": 0}, {}, "market.spot: must be positive"),
        ({"spot": []}, {}, "market.assets: the lists give 0"),
        ({"spot": None}, {}, "market.spot: required"),
        ({"assets": 2}, {}, "market.correlation: required"),
        ({"assets": 2.5}, {}, "market.assets: expected a whole number"),
        ({"correlation": INDEFINITE}, {}, "its smallest eigenvalue is -0.8"),
        ({"assets": 5, "correlation": -0.5}, {}, "its smallest eigenvalue is -1"),
        ({"correlation": [[1, 0.2], [0.3, 1]]}, {}, "row 1, column 2: 0.2 differs from its mirror"),
        ({"correlation": [[1, 0], [0, 0.9]]}, {}, "row 2, column 2: 0.9 is on the diagonal"),
        ({"correlation": [[1, math.nan], [0, 1]]}, {}, "row 1, column 2: expected a finite"),
        ({"correlation": [[1, 0], [0]]}, {}, "market.correlation: row 2 must be a list of 2"),
        ({"loadings": [[0.9, 0.9], [0, 0]]}, {}, "market.loadings: squares must sum to at most 1"),
        ({"loadings": [[0.5], [0, 0]]}, {}, "market.loadings: row 2 has 2 entries"),
        ({}, {"maturity": -1}, "contract.maturity: must be between 0 and 100"),
        ({}, {"legs": []}, "contract.legs: expected a list"),
        ({}, {"legs": [leg("cal", 1)]}, "contract.legs[1].kind: unknown value 'cal'; did you mean"),
        ({}, {"legs": [{"kind": "put"}]}, "contract.legs[1].strike: required"),
        ({}, {"weights": 0}, "contract.weights: are all zero"),
        (PAIR, {"weights": [1, 2, 3]}, "contract.weights: has 3 entries"),
        ({}, {"underlying": "outperformer"}, "needs at least 2 assets"),
        (PAIR, {"underlying": "outperformer", "weights": 1}, "contract.weights: an outperformer"),
        ({"dynamics": "normal"}, {"underlying": "geometric"}, "needs lognormal dynamics"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(market, contract, message):
    with pytest.raises(InputError, match=re.escape(message)):
        problem(market, contract)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"seed": -1}, "solver.seed: must be between 0"),
        ({"step": 4}, "solver.step: unknown key; did you mean 'steps'?"),
        ({"tolerance": "tight"}, "solver.tolerance: expected a width above zero"),
        ({"steps": 2}, "solver.steps: must be at least 4"),
        (
            {"policy_paths": 10**12},
            "solver.policy_paths: the run needs about 64,000.0 GB of memory",
        ),
    ],
)
def test_bad_solver_settings(solver, message):
    with pytest.raises(InputError, match=re.escape(message)):
        planned(problem(**solver))


def test_a_matrix_that_is_semi_definite_to_rounding_is_accepted():
    angles = np.arange(6.0)
    assert planned(problem({"correlation": np.cos(angles[:, None] - angles)})).scheme.steps


@pytest.mark.parametrize("name", examples())
def test_examples_load_and_survive_a_round_trip(name, tmp_path):
    for file, text in (data_files() | {"p.toml": examples()[name]}).items():
        (tmp_path / file).write_text(text)
    tables = Problem.load(tmp_path / "p.toml").to_dict()
    assert Problem(**tables).to_dict() == tables
