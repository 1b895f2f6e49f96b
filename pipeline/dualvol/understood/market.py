"""The market in words, and its assets and correlations as tables."""

from collections.abc import Iterator

import numpy as np

from dualvol.problem.curves import Steps, Zeros, as_curve, periods
from dualvol.problem.market import MarketSpec, correlation_matrices
from dualvol.understood.phrases import listed, number, percent, span, when
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats


def asset_columns(
    market: MarketSpec, maturity: float, underlying: Underlying | None
) -> dict[str, Floats]:
    """Curves are averaged up to the maturity. A share of value is of the gross value."""
    columns = {"spot": market.spot}
    if underlying is not None and underlying.kind == "basket":
        values = underlying.weights * market.spot
        shares = values / (np.abs(values).sum() or 1)
        columns |= {"units": underlying.weights, "share_of_value": shares}
    elif underlying is not None:
        columns["exponent" if underlying.is_product else "units"] = underlying.weights
    low, high = market.band(maturity)
    dividend = as_curve(market.dividend).mean(0, maturity)
    return columns | {"vol_min": low, "vol_max": high, "dividend": dividend}


def market_in_words(market: MarketSpec, names: list[str]) -> Iterator[str]:
    lognormal = market.dynamics == "lognormal"
    today = market.date
    bands = [
        f"between {span(low, lognormal)} and {span(high, lognormal)}{period}"
        if np.ptp(low) + np.ptp(high) == 0
        else f"in its own band, within {span([low, high], lognormal)}{period}"
        for period, low, high in periods(market.vol_min, market.vol_max)
    ]
    known = "" if today is None else f"Today is {today}. "
    yield f"{known}Prices are {market.dynamics}, and each volatility stays {listed(bands)}."
    if market.assets > 1:
        yield _correlations(market)
    if isinstance(rate := market.rate, Zeros):
        zeros = [
            f"{percent(z)} {when(t, today)}" for t, z in zip(rate.times, rate.zero, strict=True)
        ]
        yield f"Zero rates are {listed(zeros)}, continuously compounded."
    else:
        yield f"The rate is {percent(rate)}, continuously compounded."
    if paid := market.cash_dividends:
        each = [f"{number(d.amount)} by {names[d.asset - 1]} {when(d.time, today)}" for d in paid]
        yield f"There are {len(paid):,} cash dividend(s): {listed(each)}."
    if any(isinstance(c, Steps | Zeros) for c in (market.vol_min, market.vol_max, market.dividend)):
        yield "The table has root mean squares of the bands, and mean yields, up to maturity."


def _correlations(market: MarketSpec) -> str:
    pairs = ~np.eye(market.assets, dtype=bool)
    entries = [each[pairs] for each in correlation_matrices(market).values()]
    if len(entries) > 1:
        low, high = (span(each, as_percent=False) for each in entries)
        return f"Each correlation stays between a least ({low}) and a greatest ({high})."
    if np.ptp(entries[0]) == 0:
        return f"The correlation of every pair is {entries[0][0]:.4g}."
    factors = "" if market.loadings is None else f", from {market.loadings.shape[1]} factor(s)"
    shown = span(entries[0], as_percent=False)
    return f"Correlations run from {shown}, with a mean of {entries[0].mean():.3g}{factors}."
