"""The profit and loss of a desk that trades at the interval's safe end and hedges the delta."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.model import Model
from dualvol.errors import InputError
from dualvol.inputs.resolve import as_pandas
from dualvol.problem.fields import Section
from dualvol.problem.functions import numbers
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator, normals

_DAYS_A_YEAR = 365.0
_HALF_A_DAY = 0.5 / _DAYS_A_YEAR


def hedge(model: Model, volatility: Any, history: Any, paths: int, seed: int) -> xr.Dataset:
    if model.problem._credit is not None:
        raise InputError("credit: a delta hedge does not cover default, so it is not simulated")
    if (volatility is None) == (history is None):
        raise InputError("volatility: give either it or a history")
    if history is not None:
        return _profit(model, _observed(model, history)).squeeze("path")
    given = Section(
        "",
        {"volatility": volatility, "paths": paths, "seed": seed},
        ("volatility", "paths", "seed"),
    )
    if hasattr(as_pandas(volatility), "iloc"):
        given.table["volatility"] = model.prices("volatility", volatility).ravel()
    vols = given.per_asset("volatility", model.market.assets)
    given.require_all(
        "volatility",
        vols,
        (vols >= 0) & ((vols <= 5) | (not model.market.lognormal)),
        "must be 0 to 5",
    )
    given.count("paths", 1, 1_000_000)
    given.count("seed", 0, 2**63 - 1)
    return _profit(model, _simulated(model, vols, paths, seed))


def _simulated(model: Model, vols: Floats, paths: int, seed: int) -> Iterator[Floats]:
    market, rng = model.market, generator(seed, Stream.HEDGE)
    prices = np.tile(market.spot, (paths, 1))
    yield prices
    for length in np.diff(model.scheme.times):
        shocks = vols * np.sqrt(length) * market.correlation.mix(normals(rng, paths, market.assets))
        prices = prices * np.exp(market.carry * length)
        prices = (
            prices * np.exp(shocks - vols**2 * length / 2) if market.lognormal else prices + shocks
        )
        yield prices


def _observed(model: Model, history: Any) -> Iterator[Floats]:
    """The latest observation on each grid date that the history covers."""
    history, grid = as_pandas(history), model.scheme.times
    if not hasattr(history, "iloc"):
        raise InputError("history: expected a data frame of prices, indexed by date or by years")
    index = history.index
    if index.dtype.kind == "M":
        index = (index - index[0]).total_seconds() / 86_400 / _DAYS_A_YEAR
    times = numbers("history's index", index, 1)
    if times[0] != 0 or len(times) < 2 or np.any(np.diff(times) <= 0):
        raise InputError("history: needs two or more increasing dates, or years that start at 0")
    prices = model.prices(
        "history", history.to_frame(model.assets[0]) if history.ndim == 1 else history
    )
    dates = grid[grid <= times[-1] + _HALF_A_DAY]
    ahead = min(_HALF_A_DAY, np.diff(times).min() / 2)  # dates round to the nearest day
    return (
        prices[at, None] for at in np.searchsorted(times, dates + ahead * (dates > 0), "right") - 1
    )


def _profit(model: Model, steps: Iterator[Floats]) -> xr.Dataset:
    """`steps` gives prices (path, asset) on the grid's dates, from today."""
    scheme, market = model.scheme, model.market
    selling = model.problem._contract.side == "ask"
    premium = float(model.result.interval.values[int(selling)])
    memory, held, live, cash, marks = None, np.zeros(1), np.ones(1), np.zeros(1), []
    for date, prices in enumerate(steps):
        time = scheme.times[date]
        total_return = prices * np.exp(-market.carry * time)  # in today's money, with dividends
        cash = cash + np.sum(held * total_return, axis=-1)
        states, units = model.states(date, prices, memory)
        if date == scheme.steps:
            marks.append(cash - live * units * scheme.payoff(states))
            break
        greeks, stopped = (
            model.greeks(date, prices, memory),
            scheme.stops(date, model.fitted[date + 1], states),
        )
        cash = cash - live * (units * scheme.due(date, states) + stopped * greeks.value)
        live = live * ~stopped
        marks.append(cash - live * greeks.value)
        memory = scheme.remembered(date, states)
        if time in model.claim.fixings:  # this date's delta counts a fixing that is now made
            greeks = model.greeks(date + 1, prices, memory)
        held = live[:, None] * greeks.delta * np.exp(market.carry * time)
        cash = cash - np.sum(held * total_return, axis=-1)
    profits = (1 if selling else -1) * (premium + np.array(marks).T)
    return xr.Dataset(
        {"profit": ("path", profits[:, -1]), "marked_profit": (("path", "time"), profits)},
        {"time": scheme.times[: len(marks)]},
        {"premium": premium, "position": "short" if selling else "long"},
    )
