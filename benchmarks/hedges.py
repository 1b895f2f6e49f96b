"""Twenty quotes against none, in one process with its kernels compiled."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import dualvol
from benchmarks.common import Figure, example, timed, width
from dualvol.problem.implied import vanilla
from dualvol.problem.spec import spec_of

# Each example, and the volatility at which its options are quoted at the money.
_EXAMPLES = {"call_spread": 0.15, "barrier_call": 0.15, "stocks20": 0.19}


def _quotes(tables: dict[str, Any], volatility: float) -> list[dict[str, Any]]:
    """Five strikes at four maturities, with a mild skew and a spread of 0.1."""
    quotes = [
        {"kind": "put" if strike < 100 else "call", "strike": strike, "maturity": maturity}
        for maturity in np.linspace(0.25, 1, 4) * tables["contract"]["maturity"]
        for strike in (90, 95, 100, 105, 110)
    ]
    spec = spec_of(dualvol.Problem(**tables, hedges=[q | {"bid": 0, "ask": 99} for q in quotes]))
    for quote, hedge in zip(quotes, spec.hedges, strict=True):
        price = vanilla(spec, hedge).price(volatility * (hedge.strike / 100) ** -0.3)
        quote |= {"bid": max(price - 0.05, 0), "ask": price + 0.05}
    return quotes


def hedges() -> Iterator[Figure]:
    for name, volatility in _EXAMPLES.items():
        bare = example(name)
        hedged = dualvol.Problem(**bare.to_dict(), hedges=_quotes(bare.to_dict(), volatility))
        dualvol.price(hedged.with_solver(steps=8))
        (ours, result), (theirs, _) = (timed(dualvol.price, each) for each in (hedged, bare))
        yield Figure(
            f"`{name}` with 20 quotes",
            f"{ours:.1f} s, {width(result.interval.values):.2%} wide",
            f"{theirs:.1f} s: no hedges",
            f"{ours / theirs:.1f}× the time",
        )
