"""Whole commands, from start to exit, against the last release."""

import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dualvol
from benchmarks.common import Figure, example, index, timed
from benchmarks.releases import RELEASE, ROOT, Command, Version, released, written
from dualvol.examples import examples

TRADES = ROOT / "benchmarks" / "trades"
_MARKET = "spot", "vol_min", "vol_max", "dividend", "correlation", "rate"


def _basket(problem: dualvol.Problem, path: Path) -> Path:
    market, contract = (problem.to_dict()[each] for each in ("market", "contract"))
    legs = [{"kind": "call", "strike": 95}, {"kind": "call", "strike": 115, "quantity": -1}]
    market["correlation"] = np.round(market["correlation"], 12)
    terms = {"maturity": 1, "weights": contract["weights"], "legs": legs}
    return written({"market": {key: market.get(key) for key in _MARKET}, "contract": terms}, path)


def _against(what: str, ours: Command, theirs: Command) -> Figure:
    ratio = f"{ours.seconds / theirs.seconds:.2f}× the time"
    return Figure(what, str(ours), f"{theirs}: {RELEASE}", ratio)


def _both(what: str, problem: Path, release: Path, like: Path | None = None) -> Figure:
    """With the kernels compiled, on a smaller problem `like` it if there is one."""
    versions = Version(ROOT), Version(release, release / "kernels")
    for each in versions:
        each.warm(like or problem, release)
    return _against(what, *(each.price(problem) for each in versions))


def first_run() -> Iterator[Figure]:
    with released() as release:
        versions = Version(ROOT, release / "new"), Version(release, release / "old")
        spread = release / "spread.toml"
        spread.write_text(examples()["call_spread"])
        for what in ("first run, compiling", "a later run"):
            yield _against(
                f"the README's call spread, {what}", *(v.price(spread) for v in versions)
            )


def basket_commands() -> Iterator[Figure]:
    with released() as release:
        stocks = _basket(example("stocks20"), release / "stocks.toml")
        yield _both("a call spread on 20 real stocks", stocks, release)
        like, broad = (_basket(index(n), release / f"{n}.toml") for n in (50, 500))
        yield _both("the same on a dense index of 500", broad, release, like)


def workers() -> Iterator[Figure]:
    with released() as scratch:
        dense = _basket(index(100), scratch / "index.toml")
        Version(ROOT).warm(dense, scratch)
        one, two = (Version(ROOT).price(dense, "--workers", n).seconds for n in (1, 2))
    times = f"{two:.1f} s", f"{one:.1f} s: one worker", f"{one / two:.2f}× faster"
    yield Figure("100 assets, dense, on two workers", *times)


def tolerance() -> Iterator[Figure]:
    with released() as scratch:
        stocks = _basket(example("stocks20"), scratch / "stocks.toml")
        Version(ROOT).warm(stocks, scratch)
        usual, fine = (
            Version(ROOT).price(stocks, *each) for each in ([], ["--tolerance", "0.05%"])
        )
    ratio = f"{fine.seconds / usual.seconds:.1f}× the time"
    yield Figure("20 real stocks, `--tolerance 0.05%`", str(fine), f"{usual}: the default", ratio)


def note_command() -> Iterator[Figure]:
    with released() as release:
        yield _both("a phoenix note", TRADES / "phoenix.toml", release)


def worst_of_commands() -> Iterator[Figure]:
    """The release takes many minutes on more assets, so all are set beside its note on three."""
    with released() as release:
        three = TRADES / "worst_of_3.toml"
        before = Version(release, release / "kernels")
        before.warm(three, release)
        theirs = before.price(three)
        problems = {
            "a note on the worst of three": three,
            "a note on the worst of five, beside that": TRADES / "worst_of_5.toml",
            "the note on three with a daily knock-in, beside that": TRADES / "daily_knock_in.toml",
            "`worst_of_20`, beside that": ROOT / "pipeline/dualvol/examples/worst_of_20.toml",
        }
        for what, problem in problems.items():
            Version(ROOT).warm(three if problem.stem == "daily_knock_in" else problem, release)
            yield _against(what, Version(ROOT).price(problem), theirs)


def second_call() -> Iterator[Figure]:
    problem = dualvol.Problem(**tomllib.loads(examples()["call_spread"]))
    methods = [problem.with_solver(method=method) for method in ("tight", "pde")]
    # In turns, so that both meet the same drift in the machine's speed.
    ours, pde = np.min([[timed(dualvol.price, m)[0] for m in methods] for _ in range(10)], axis=0)
    times = f"{ours:.2f} s", f"{pde:.2f} s: `--method pde`", f"{ours / pde:.1f}× the time"
    yield Figure("the call spread, a later call in one process", *times)
