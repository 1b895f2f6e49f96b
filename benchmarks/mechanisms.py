"""Why some jobs have two mechanisms: a trade by its own route, and with another part put in.

On threads, with the kernels compiled. Both get the same steps and the same paths for the bounds.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any
from unittest import mock

import dualvol
from benchmarks.common import basket, example, timed
from dualvol_engine.bases.features.gridded import GridBasis
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.hedging import choice
from dualvol_engine.martingales.cubature.martingale import StarMartingale
from dualvol_engine.policies.log_prices import AscentPolicy, HamiltonianPolicy
from dualvol_engine.schemes import routes

_SIZES = {"steps": 32, "policy_paths": 512, "dual_paths": 32}
_CALL = [{"kind": "call", "strike": 100}]
_WORST_OF = {"underlying": "min"}
_BEST_OF_CALL = {"underlying": "max", "legs": _CALL}
_QUOTE = _CALL[0] | {"maturity": 1, "bid": 5.9, "ask": 6.1}


class _AnyGrid(GridBasis):
    needs = ()


class _AnyHamiltonian(HamiltonianPolicy):
    needs = ()


def _routed(name: str, **parts: Any) -> AbstractContextManager[Any]:
    (route,) = (each for each in routes.ROUTES if each.name == name)
    return mock.patch.object(routes, "ROUTES", [replace(route, **parts)])


def _comparisons() -> Iterator[tuple[str, str, str, dualvol.Problem, AbstractContextManager[Any]]]:
    """The trade, its own mechanism, the other, and how to put that in."""
    spread = example("call_spread")
    put = example("american_put")
    certain = example("american_put", market={"vol_min": put.to_dict()["market"]["vol_max"]})
    searched = _routed("one factor", duals=[LocalSearch])
    yield "a call spread", "cell programme", "local search", spread, searched
    yield "an American put, certain", "recursion", "local search", certain, searched
    yield "a call spread", "one factor", "log prices", spread, _routed("features")
    yield "a basket of 5", "basket", "log prices", basket(5), _routed("features")
    worst = basket(2, _WORST_OF)
    yield "a worst-of 2 spread", "grid", "products", worst, _routed("products")
    yield (
        "a worst-of 2 spread",
        "lattice",
        "stars",
        worst,
        _routed("grid", martingale=StarMartingale),
    )
    best = basket(2, _BEST_OF_CALL)
    yield "a best-of 2 call", "products", "grid", best, _routed("grid", basis=_AnyGrid)
    five = basket(5, _BEST_OF_CALL)
    yield "a best-of 5 call", "products", "features", five, _routed("features")
    ascent = _routed("products", policies=[AscentPolicy])
    yield "a best-of 5 call", "Hamiltonian", "ascent", five, ascent
    many = basket(16, _BEST_OF_CALL, steps=8, policy_paths=128, dual_paths=16)
    by_gammas = _routed("products", policies=[_AnyHamiltonian])
    yield "a best-of 16 call, 8 steps", "ascent", "Hamiltonian", many, by_gammas
    hedged = dualvol.Problem(**spread.to_dict(), hedges=[_QUOTE])
    no_tables = mock.patch.object(choice, "_MOST_SLOTS", 0)
    yield "a hedged call spread", "tables", "regressions", hedged, no_tables


def _measured(problem: dualvol.Problem) -> tuple[float, float, float]:
    """The seconds, the width, and the duality gap."""
    dualvol.price(problem.with_solver(steps=4, training_paths=512, policy_paths=16, dual_paths=16))
    seconds, result = timed(dualvol.price, problem)
    low, high = result.interval.values
    return seconds, high - low, float(result.upper - result.lower)


def mechanisms() -> Iterator[str]:
    yield ""
    yield "| trade | its own | width | gap | in its place | width | gap | time, over its own |"
    yield "|---" * 8 + "|"
    for trade, own, other, problem, swapped in _comparisons():
        problem = problem if "steps" in trade else problem.with_solver(**_SIZES)
        seconds, width, gap = _measured(problem)
        with swapped:
            other_seconds, other_width, other_gap = _measured(problem)
        cells = trade, own, f"{width:.2g}", f"{gap:.2g}", other, f"{other_width:.2g}"
        yield f"| {' | '.join(cells)} | {other_gap:.2g} | {other_seconds / seconds:.1f}× |"
