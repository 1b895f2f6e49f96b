"""Notes, beside the plain methods that can price them. All run on one thread."""

import math
import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np

import dualvol
from benchmarks.commands import TRADES
from benchmarks.common import Figure, timed, width
from dualvol.clusters.local import local_client
from dualvol_engine.numerics.arrays import Floats

_NODES = 1601
_PATHS = 1_000_000

Table = dict[str, Any]


def _priced(tables: Table) -> tuple[float, Any]:
    problem = dualvol.Problem(**tables)
    with local_client(1) as client:
        dualvol.price(problem.with_solver(steps=8, policy_paths=16, dual_paths=16), client)
        return timed(dualvol.price, problem, client)


def _finite_differences(market: Table, contract: Table) -> float:
    """Explicit, in the log price, with a row for each number of coupons owed."""
    note = contract["autocall"]
    logs, spacing = np.linspace(-2.5, 2.5, _NODES, retstep=True)
    period = contract["maturity"] / note["dates"]
    steps = math.ceil(1.05 * period * (market["vol_max"] / spacing) ** 2)
    carry = market["rate"] - market["dividend"]

    def above(level: float) -> Floats:
        """The share of each node's cell."""
        return np.clip((logs - np.log(level)) / spacing + 0.5, 0, 1)

    repaid = np.where(logs < 0, np.exp(logs), 1)
    values = np.tile(repaid + above(note["knock_in"]) * (1 - repaid), (note["dates"] + 1, 1))
    for date in range(note["dates"], 0, -1):
        due = note["coupon"] * np.arange(1, date + 1)[:, None]
        paid = due + above(1) + (1 - above(1)) * values[0]
        values = values[1:] + above(note["coupon_barrier"]) * (paid - values[1:])
        for _ in range(steps):
            slopes = (values[:, 2:] - values[:, :-2]) / (2 * spacing)
            gammas = np.diff(values, 2) / spacing**2 - slopes
            vols = np.where(gammas > 0, market["vol_max"], market["vol_min"])
            values[:, 1:-1] += period / steps * (vols**2 / 2 * gammas + carry * slopes)
        values *= np.exp(-market["rate"] * period)
    return 100 * float(values[0, _NODES // 2])


def _simulated(market: Table, contract: Table) -> Floats:
    """Each path's discounted cash, for a worst-of with one volatility an asset."""
    note = contract["autocall"]
    vols = np.array(market["vol_max"])
    period = contract["maturity"] / note["dates"]
    root = np.linalg.cholesky(np.where(np.eye(len(vols)), 1, market["correlation"]))
    drifts = (market["rate"] - market["dividend"] - vols**2 / 2) * period
    rng = np.random.default_rng(0)
    logs = np.zeros((_PATHS, len(vols)))
    totals, owed = np.zeros((2, _PATHS))
    live = np.ones(_PATHS, bool)
    for date, trigger in enumerate(note["trigger"], start=1):
        logs += drifts + rng.standard_normal(logs.shape) @ root.T * vols * np.sqrt(period)
        worst = np.exp(logs.min(axis=1))
        owed += note["coupon"]
        earned = worst >= note["coupon_barrier"]
        repaid = 1.0 * (worst >= trigger)
        if date == note["dates"]:
            repaid = np.where(worst < note["knock_in"], worst, 1)
        totals += live * (earned * owed + repaid) * np.exp(-market["rate"] * period * date)
        owed *= ~earned
        live &= worst < trigger
    return 100 * totals


def notes() -> Iterator[Figure]:
    tables = tomllib.loads((TRADES / "phoenix.toml").read_text())
    seconds, result = _priced(tables)
    plain, value = timed(_finite_differences, tables["market"], tables["contract"])
    low, high = result.interval.values
    yield Figure(
        "the phoenix note, one thread",
        f"[{low:.3f}, {high:.3f}] in {seconds:.1f} s",
        f"{value:.3f}, with no bound, in {plain:.1f} s: explicit finite differences",
        f"{seconds / plain:.0f}× the time",
    )

    tables = tomllib.loads((TRADES / "worst_of_3.toml").read_text())
    market = {key: tables["market"][key] for key in ("spot", "vol_max", "rate", "dividend")}
    tables["market"] = market | {"vol_min": market["vol_max"], "correlation": 0.5}
    seconds, result = _priced(tables)
    error = float(result.lower_stderr)
    plain, cash = timed(_simulated, tables["market"], tables["contract"])
    needed = plain * cash.var() / _PATHS / error**2
    yield Figure(
        "the worst of three at certain volatilities, one thread",
        f"{float(result.lower):.3f} ± {error:.4f} in {seconds:.0f} s",
        f"{needed:.0f} s: plain Monte Carlo, scaled from {cash.mean():.2f} on a million paths",
        f"{seconds / needed:.2f}× the time",
    )


def note_terms() -> Iterator[Figure]:
    """A one-year note on the worst of three, with each term that changes the method."""
    tables = tomllib.loads((TRADES / "worst_of_3.toml").read_text())
    plain = {"dates": 4, "trigger": 1000, "coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.65}
    called = {"issuer_call": [0.25, 0.5, 0.75]}
    watched = {"knock_in_dates": "continuous"}

    def priced(terms: Table) -> tuple[float, str]:
        contract = tables["contract"] | {"maturity": 1, "autocall": plain | terms}
        problem = dualvol.Problem(tables["market"], contract)
        dualvol.price(problem.with_solver(steps=8, policy_paths=16, dual_paths=16))
        seconds, result = timed(dualvol.price, problem)
        return seconds, f"{seconds:.0f} s, {width(result.interval.values):.2%} wide"

    usual, baseline = priced({})
    for what, terms in {
        "the issuer's call": called,
        "a continuous knock-in": watched,
        "both": called | watched,
    }.items():
        seconds, ours = priced(terms)
        yield Figure(what, ours, f"{baseline}: neither", f"{seconds / usual:.1f}× the time")
