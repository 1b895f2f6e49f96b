"""Basket trades drawn at random on the bundled real stocks, as whole commands with no settings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Figure, example
from benchmarks.releases import RELEASE, ROOT, Command, Version, released, written

_SEED = 20261231  # no default was tuned on it
_KINDS = "spread", "butterfly", "average", "Bermudan", "barrier", "digital"
_ROUNDS = 2  # of all the kinds
_LEAST_PRICE = 5.0  # of a basket at 100: a smaller price's width is a share of this

Table = dict[str, Any]


def _market(rng: np.random.Generator, maturity: float) -> Table:
    """Some of the stocks, each band rescaled. One market in four has a spell at twice the band."""
    stocks = example("stocks20").to_dict()["market"]
    rows = rng.permutation(20)[: rng.choice([3, 5, 8, 12, 20])]
    market = {"spot": 100, "rate": round(rng.uniform(0, 0.05), 3)}
    market["correlation"] = np.array(stocks["correlation"])[rows][:, rows]
    has_spell = rng.random() < 0.25
    for end, scales in (("vol_min", (0.8, 1.1)), ("vol_max", (0.9, 1.3))):
        vols = np.array(stocks[end])[rows] * rng.uniform(*scales, len(rows))
        spell = {"until": maturity * np.array([0.4, 0.45, 1]), "values": [vols, 2 * vols, vols]}
        market[end] = spell if has_spell else vols
    return market


def _terms(rng: np.random.Generator, kind: str, maturity: float) -> Table:
    strike = round(rng.uniform(88, 108))
    apart = round(rng.uniform(12, 25))

    def legs(shape: str, quantities: dict[int, int]) -> list[Table]:
        return [{"kind": shape, "strike": at, "quantity": n} for at, n in quantities.items()]

    terms: Table = {"side": str(rng.choice(["ask", "bid"]))}
    if kind == "butterfly":
        return terms | {"legs": legs("call", {100 - apart: 1, 100: -2, 100 + apart: 1})}
    if kind == "digital":
        return terms | {"legs": legs("digital_call", {strike: 20})}
    if kind == "barrier":
        barriers = [{"kind": "up_and_out", "level": strike + 2 * apart}]
        return terms | {"legs": legs("call", {strike: 1}), "barriers": barriers, "fixings": 4}
    if kind == "Bermudan":  # whose bid is a game
        puts = legs("put", {strike + 5: 1, strike - apart: -1})
        return {"legs": puts, "exercise": maturity * np.arange(1, 5) / 4}
    if kind == "average":
        terms |= {"observe": "average", "fixings": rng.choice([4, 12])}
    return terms | {"legs": legs("call", {strike: 1, strike + apart: -1})}


def _trades(folder: Path, rounds: int) -> Iterator[tuple[str, Path]]:
    for number, kind in enumerate(_KINDS * rounds):
        rng = np.random.default_rng([_SEED, number])
        maturity = rng.choice([0.5, 1.0, 1.5, 2.0])
        market = _market(rng, maturity)
        assets = len(market["correlation"])
        contract = {"maturity": maturity, "weights": rng.dirichlet([3] * assets)}
        contract |= {"weights_are": "value"} | _terms(rng, kind, maturity)
        name = f"{kind} on {assets}, {contract.get('side', 'ask')}, {maturity:g} years"
        yield name, written({"market": market, "contract": contract}, folder / f"{number}.toml")


def _width(command: Command) -> float:
    return float(np.ptp(command.interval) / max(abs(np.mean(command.interval)), _LEAST_PRICE))


def random_trades() -> Iterator[str]:
    yield from ["", "| trade | interval | width | time |", "|---" * 4 + "|"]
    widths = []
    seconds = []
    with released() as scratch:
        for name, problem in _trades(scratch, _ROUNDS):
            found = Version(ROOT).price(problem)
            widths.append(_width(found))
            seconds.append(found.seconds)
            low, high = found.interval
            yield f"| {name} | [{low:.4f}, {high:.4f}] | {widths[-1]:.2%} | {found.seconds:.0f} s |"
    for name, pick in (("median", np.median), ("worst", np.max)):
        yield f"| {name} | | {pick(widths):.2%} | {pick(seconds):.0f} s |"


def random_trades_cost() -> Iterator[Figure]:
    """One of each kind."""
    with released() as release:
        versions = Version(ROOT), Version(release, release / "kernels")
        runs = []
        for _, problem in _trades(release, rounds=1):
            for each in versions:
                each.warm(problem, release)
            runs.append([each.price(problem) for each in versions])
    costs = np.sum([[each.processor_seconds for each in pair] for pair in runs], axis=0)
    medians = np.median([list(map(_width, pair)) for pair in runs], axis=0)
    ours, theirs = map("{:.0f} processor s, median {:.2%} wide".format, costs, medians)
    ratio = f"{costs[0] / costs[1]:.2f}× the processor time"
    yield Figure("six random trades", ours, f"{theirs}: {RELEASE}", ratio)
