"""The profit and loss of a desk that trades at the interval's safe end and hedges the delta."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.model import Model
from dualvol.analysis.observed import far_from_spot, on_grid, read_history
from dualvol.errors import InputError
from dualvol.inputs.resolve import as_pandas
from dualvol.problem.fields import Section
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator, normals


def hedge(model: Model, volatility: Any, history: Any, paths: int, seed: int) -> xr.Dataset:
    if (volatility is None) == (history is None):
        raise InputError("volatility: give either it or a history")
    if history is not None:
        times, prices = read_history(model, history)
        found = _profit(model, on_grid(model, times, prices)).squeeze("path")
        notes = far_from_spot(model, prices[0])
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return found.assign_attrs(notes=notes) if notes else found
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
    return _profit(model, _simulated(model, [vols] * model.scheme.steps, paths, seed))


def hedge_in_band(model: Model, share: float, paths: int) -> xr.Dataset:
    """With each volatility always that share of the way up its band."""
    periods = model.market.steps(model.scheme.times)
    vols = [each.vol_min + share * (each.vol_max - each.vol_min) for each in periods]
    return _profit(model, _simulated(model, vols, paths, 0))


def _simulated(model: Model, vols: list[Floats], paths: int, seed: int) -> Iterator[Floats]:
    """Before each date's dividend. `vols` has each step's."""
    market, times, rng = model.market, model.scheme.times, generator(seed, Stream.HEDGE)
    prices = np.tile(market.spot, (paths, 1))
    yield prices
    for date, (start, end) in enumerate(itertools.pairwise(times)):
        deviations = vols[date] * np.sqrt(end - start)
        shocks = deviations * market.correlation.mix(normals(rng, paths, market.assets))
        prices = _ex_dividend(model, date, prices) * market.growth(start, end)
        prices = (
            prices * np.exp(shocks - deviations**2 / 2) if market.lognormal else prices + shocks
        )
        yield prices


def _ex_dividend(model: Model, date: int, prices: Floats) -> Floats:
    return ex_dividend(
        prices, model.scheme.schedule.dividends.get(date, 0.0), model.market.lognormal
    )


def _profit(model: Model, steps: Iterator[Floats]) -> xr.Dataset:
    """`steps` gives prices (path, asset) on the grid's dates, from today."""
    if model.spec.credit is not None:
        raise InputError("credit: a delta hedge does not cover default, so it is not simulated")
    scheme, market, selling = model.scheme, model.market, model.spec.side == "ask"
    premium = float(model.result.interval.values[int(selling)])
    running, held, live, cash, marks = None, np.zeros(1), np.ones(1), np.zeros(1), []
    for date, prices in enumerate(steps):
        growth = market.growth(
            0, scheme.times[date]
        )  # prices over it are in today's money, with yields
        cash = cash + np.sum(held * prices / growth, axis=-1)
        states, units = model.states(date, prices, running)
        if date == scheme.steps:
            marks.append(cash - live * units * scheme.payoff(states))
            break
        (settled, outcome), after = scheme.settle(date, states), _ex_dividend(model, date, prices)
        if outcome is not None:
            paid, going_on = outcome.cash, ~outcome.ended
            if outcome.exercise is not None:
                stopped = scheme.choose(date, model.fitted[date + 1], states)[0][:, -1] == 0
                paid, going_on = np.where(stopped, outcome.exercise, paid), going_on & ~stopped
            cash, live = cash - live * units * paid, live * going_on
        if date in scheme.schedule.own_times or date in scheme.schedule.dividends:
            running = settled[:, scheme.factors :]
            greeks = model.greeks_going_on(date, after, running)
        else:
            greeks = model.greeks(date, prices, running)
        marks.append(cash - live * greeks.value)
        held = live[:, None] * greeks.delta * growth
        cash = cash - np.sum(held * after / growth, axis=-1)
    profits = (1 if selling else -1) * (premium - model.spec.hedge_cost + np.array(marks).T)
    return xr.Dataset(
        {"profit": ("path", profits[:, -1]), "marked_profit": (("path", "time"), profits)},
        {"time": scheme.times[: len(marks)]},
        {"premium": premium, "position": "short" if selling else "long"},
    )
