"""Whole runs, against other methods."""

from collections.abc import Iterator

import numpy as np
import QuantLib as ql

import dualvol
from benchmarks.common import Figure, timed
from dualvol.clusters.local import local_client
from dualvol.reproduce import UVM_EXAMPLES, UVM_STEPS, uvm_problem

_WARM_UP = {"steps": 4, "training_paths": 256, "policy_paths": 1024, "dual_paths": 1024}


def paper_examples() -> Iterator[Figure]:
    """The paper's settings are four runs, of which it keeps the best bound on each side."""
    with local_client(2, processes=True) as client:
        for method in ("tight", "paper"):
            dualvol.price(uvm_problem("call spread").with_solver(method=method, **_WARM_UP), client)
        for name in UVM_EXAMPLES:
            seconds, result = timed(dualvol.price, uvm_problem(name), client)
            problems = [uvm_problem(name).with_solver(method="paper", steps=n) for n in UVM_STEPS]
            times, runs = zip(
                *(timed(dualvol.price, each, client) for each in problems), strict=True
            )
            lows, highs = np.array([each.interval.values for each in runs]).T
            ours, theirs = float(np.ptp(result.interval.values)), highs.min() - lows.max()
            yield Figure(
                f"the paper's {name}",
                f"width {ours:.2g} in {seconds:.1f} s",
                f"width {theirs:.2g} in {sum(times):.1f} s: `--method paper`",
                f"{theirs / ours:,.0f}× narrower in {seconds / sum(times):.2f}× the time",
            )


def _quantlib_max_call(paths: int) -> float:
    """The standard error of its Longstaff-Schwartz lower bound."""
    today, days = ql.Date(1, 1, 2030), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dividend, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.1, 0.05)
    )
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    asset = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividend, rate, vol)
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    option = ql.BasketOption(payoff, ql.AmericanExercise(today, today + 3 * 365))
    assets = ql.StochasticProcessArray([asset] * 5, np.eye(5).tolist())
    settings = {"timeSteps": 9, "requiredSamples": paths, "nCalibrationSamples": 4096, "seed": 1}
    option.setPricingEngine(ql.MCAmericanBasketEngine(assets, "pseudorandom", **settings))
    return option.errorEstimate()


def max_call() -> Iterator[Figure]:
    market = {"assets": 5, "spot": 100, "vol_min": 0.2, "vol_max": 0.2, "correlation": 0}
    legs = [{"kind": "call", "strike": 100}]
    contract = {"maturity": 3, "underlying": "max", "exercise": np.arange(1, 10) / 3, "legs": legs}
    sizes = {"policy_paths": 1024, "dual_paths": 1024}
    problem = dualvol.Problem(market | {"rate": 0.05, "dividend": 0.1}, contract, sizes)
    with local_client(1) as client:
        dualvol.price(
            problem.with_solver(training_paths=64, policy_paths=16, dual_paths=16), client
        )
        seconds, result = timed(dualvol.price, problem, client)
    error = max(float(result.lower_stderr), float(result.upper_stderr))
    (fixed, _), (plain, theirs) = timed(_quantlib_max_call, 100), timed(_quantlib_max_call, 200_000)
    needed = fixed + (plain - fixed) * (theirs / error) ** 2
    yield Figure(
        "5-asset Bermudan max-call, one thread",
        f"both bounds to {error:.2g} in {seconds:.0f} s",
        f"{needed:.0f} s: QuantLib's lower bound, scaled from 200,000 paths",
        f"{seconds / needed:.2f}× the time",
    )
