"""Widths on the bundled real stocks. Workers are started and warm."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import dualvol
from benchmarks.common import example, timed
from dualvol.clusters.local import local_client


def _legs(kind: str, bought: float, sold: float) -> list[dict[str, Any]]:
    return [{"kind": kind, "strike": bought}, {"kind": kind, "strike": sold, "quantity": -1}]


_RANGE = {"correlation": None, "correlation_min": 0.2, "correlation_max": 0.6}
_BARRIER = {"fixings": 4, "barriers": [{"kind": "up_and_out", "level": 130}]}
_CONTRACTS: dict[str, dict[str, dict[str, Any]]] = {
    "95/115 call spread, one year": {},
    "the same at 192 steps": {"solver": {"steps": 192}},
    "the same at 768 steps": {"solver": {"steps": 768}},
    "its bid": {"contract": {"side": "bid"}},
    "with correlations in [0.2, 0.6]": {"market": _RANGE},
    "on the average of 12 fixings": {"contract": {"observe": "average", "fixings": 12}},
    "105/85 put spread, exercisable quarterly": {
        "contract": {"legs": _legs("put", 105, 85), "exercise": [0.25, 0.5, 0.75]}
    },
    "95 call, out at 130 quarterly": {"contract": _BARRIER | {"legs": _legs("call", 95, 0)[:1]}},
}


def real_baskets() -> Iterator[str]:
    yield from ["", "| contract | interval | width | gap | audit's gain | allowance | time |"]
    yield "|---" * 7 + "|"
    with local_client(2, processes=True) as client:
        dualvol.price(example("stocks20").with_solver(steps=4), client)
        for name, changes in _CONTRACTS.items():
            seconds, result = timed(dualvol.price, example("stocks20", **changes), client)
            ends = result.interval.values
            parts = result.upper - result.lower, result.search_gain, result.time_step_allowance
            cells = [f"[{ends[0]:.3f}, {ends[1]:.3f}]", f"{np.ptp(ends) / ends.mean():.2%}"]
            cells += [f"{float(part):.4f}" for part in parts]
            yield f"| {name} | {' | '.join(cells)} | {seconds:.0f} s |"
