"""A dispersion book's time and memory, as its stocks grow tenfold."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import Figure, index
from benchmarks.scaling import Measured, measure
from dualvol import Problem


def dispersion(assets: int) -> Problem:
    """A call on a dense index, less a call at the money on each stock that it holds."""
    tables = index(assets).to_dict()
    market = tables["market"]
    weights = tables["contract"]["weights"]

    def call(strike: float) -> dict[str, object]:
        return {"maturity": 1, "legs": [{"kind": "call", "strike": strike}]}

    stocks = [
        {"name": number, "assets": [number], "quantity": -weight, **call(spot)}
        for number, (weight, spot) in enumerate(zip(weights, market["spot"], strict=True), start=1)
    ]
    return Problem(market, trades=[{"name": "index", "weights": weights, **call(100)}, *stocks])


def _described(run: Measured) -> str:
    result = run.result
    return (
        f"{run.seconds:.0f} s, {np.ptp(result.interval.values):.2f} wide, a reserve of "
        f"{float(result.reserve):.2f} for {float(result.unnetted_reserve):.2f} apart, "
        f"{run.peak_bytes / 1e9:.2f} GB a worker"
    )


def books() -> Iterator[Figure]:
    measure(dispersion(3).with_solver(steps=8), 2)  # compiles the kernels
    few, many = (measure(dispersion(assets), 2) for assets in (50, 500))
    ratio = f"{many.seconds / few.seconds:.1f}× the time"
    yield Figure(
        "a dispersion book on 500 stocks", _described(many), f"{_described(few)}: 50", ratio
    )
