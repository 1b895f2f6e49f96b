"""Seeded random term sheets on markets that change with time. No interval may miss."""

import numpy as np
import pytest

from dualvol import Problem
from helpers import assert_holds
from monte_carlo import level_of, simulated
from term_lattice import lattice_price
from term_sheets import random_market, random_note, random_terms

pytestmark = pytest.mark.slow


def random_tables(seed, underlying, assets, kind, floor):
    rng = np.random.default_rng([5, seed])
    contract = {"maturity": float(rng.choice([0.5, 1, 2])), "underlying": underlying}
    market = random_market(rng, assets, contract["maturity"], floor)
    spot = np.array(market["spot"])
    if kind == "note":
        return market, contract | random_note(rng, spot)
    return market, contract | random_terms(
        rng, kind, level_of(contract, spot), contract["maturity"]
    )


CERTAIN = [
    *(("basket", 1, kind) for kind in ("average", "maximum", "cliquet", "variance", "note")),
    ("basket", 4, "minimum"),
    ("basket", 4, "barrier"),
    ("geometric", 3, "final"),
    ("outperformer", 2, "final"),
    ("min", 2, "average"),
    ("max", 3, "barrier"),
    ("min", 3, "note"),
]
UNCERTAIN = [
    ("basket", 1, "barrier", {"side": "bid"}),
    ("basket", 1, "final", {"exercise": "american"}),
    ("basket", 2, "final", {}),
    ("min", 2, "barrier", {}),
    ("min", 2, "note", {"side": "bid"}),
    ("max", 2, "final", {"exercise": "american"}),
]


@pytest.mark.parametrize("case", CERTAIN, ids=str)
def test_a_certain_model_matches_plain_simulation(price, case):
    market, contract = random_tables(CERTAIN.index(case), *case, 1.0)
    found = simulated(market, contract)
    result = price(Problem(market, contract, {"policy_paths": 1024, "dual_paths": 512}))
    assert_holds(result, found.value, width=0.05 * abs(found.value) + 1e-3, slack=3 * found.stderr)


@pytest.mark.parametrize("case", UNCERTAIN, ids=str)
def test_an_uncertain_model_matches_the_lattice(price, case):
    market, contract = random_tables(UNCERTAIN.index(case), *case[:3], 0.7)
    contract = {key: each for key, each in contract.items() if key != "past_fixings"} | case[3]
    value, error = lattice_price(market, contract)
    result = price(Problem(market, contract, {"steps": 48, "policy_paths": 512, "dual_paths": 64}))
    assert_holds(result, value, width=1.5, slack=error)
