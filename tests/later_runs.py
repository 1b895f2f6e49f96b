"""Prices and analyses problems that are not among those of `dualvol compile`, at small sizes.

As a script it prints the name of each that added to the cache of kernels.
"""

import contextlib
import gc
import tempfile
from importlib import resources

import numpy as np

import dualvol
from dualvol.analysis.analysis import Analysis
from dualvol.analysis.report import report
from dualvol.clusters.local import local_client
from dualvol.examples import examples
from dualvol_engine.numerics import kernel_cache
from helpers import leg, problem
from random_trades import KINDS, random_trade

SMALL = {"steps": 8, "knots": 10, "training_paths": 600, "policy_paths": 33, "dual_paths": 17}
QUOTE = {"kind": "put", "strike": 100, "maturity": 0.5, "bid": 3.5, "ask": 5}
THREE = {"assets": 3, "vol_max": [0.2, 0.25, 0.3], "correlation": 0.3}
CERTAIN = {"vol_min": 0.2, "vol_max": 0.2}
REPORTED = "call_spread", "stocks20", "cva", "worst-of note"
DEAR = {
    "callable_note",
    "worst_of_20",
    "best_of_2",
    "best-of four",
    "worst-of",
}  # half of the time, were they in


def hedged(base, quote=QUOTE):
    return dualvol.Problem(**base.to_dict() | {"hedges": [quote]})


def problems():
    for name in sorted(examples().keys() - DEAR):
        yield name, dualvol.Problem.load(resources.files("dualvol.examples") / f"{name}.toml")
    for kind in sorted(KINDS.keys() - DEAR):
        market, contract, credit = random_trade(kind, seed=0)
        yield kind, dualvol.Problem(market, contract, credit=credit)
    barrier = {"fixings": 2, "barriers": [{"kind": "up_and_out", "level": 130}]}
    yield "normal", problem({"dynamics": "normal", "vol_min": 10, "vol_max": 20})
    yield "loadings", problem(THREE | {"correlation": None, "loadings": [[0.5, 0.2]] * 3})
    yield "certain basket", problem(THREE | CERTAIN | {"spot": [90, 100, 110]})
    yield "certain worst-of", problem(THREE | CERTAIN, {"underlying": "min"})
    yield "best-of", problem({"assets": 2, "correlation": 0.3}, {"underlying": "max"})
    yield "hedged barrier", hedged(problem({}, barrier))
    yield "hedged by asset", hedged(problem(THREE), QUOTE | {"asset": 1, "quantity": 0.5})
    yield "paper", problem(method="paper")
    yield "paper's basket", problem(THREE, method="paper")
    yield "paper's credit", problem(CERTAIN, {}, {"intensity": 0.1}, method="paper", hedge="zero")
    yield "pde", problem({"rate": 0.05}, {"legs": [leg("digital_put", 100)]}, method="pde")
    yield "tolerance", problem(tolerance=1.0)
    yield "control", two_states()


def two_states():
    return dualvol.ControlProblem(
        start=[0.0, 1.0],
        maturity=1.0,
        diffusion=lambda t, x, a: a * np.ones_like(x),
        payoff=lambda x: np.sin(x.sum(axis=1)),
        controls=[[0.1], [0.3]],
    )


def use(name, given, client):
    """At these sizes a result may fail its checks, and not every run can be analysed."""
    with (
        tempfile.TemporaryDirectory() as store,
        contextlib.suppress(dualvol.RunError),
    ):
        dualvol.price(given.with_solver(**SMALL), client, store)
        run = dualvol.open_run(store)
        if name in REPORTED:
            report(Analysis(store))
            run.extend_scenarios(131)
        for ask in (
            lambda: run.evaluate(0.01),
            lambda: run.sample("dual", 1),
            lambda: run.hedge(0.2, paths=3),
        ):
            with contextlib.suppress(dualvol.InputError):
                ask()


def main():
    """Every other one goes through a scheduler, since pickling can change an array's layout."""
    with local_client(1) as client:
        for at, (name, given) in enumerate(problems()):
            before = set(kernel_cache.folder().iterdir())
            use(name, given, client if at % 2 else None)
            if set(kernel_cache.folder().iterdir()) != before:
                print(name)


if __name__ == "__main__":
    gc.set_threshold(200_000)
    main()
