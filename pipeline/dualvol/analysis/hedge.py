"""The profit and loss of a desk that trades at the interval's safe end and hedges the delta."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.backtest import backtest
from dualvol.analysis.desk import Entry, Seen, entries
from dualvol.analysis.model import Model
from dualvol.analysis.observed import far_from_spot, observations, read_history
from dualvol.errors import InputError
from dualvol.inputs.labelled import as_pandas
from dualvol.problem.fields import Section
from dualvol_engine.market.chosen import always
from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator, normals
from dualvol_engine.trades.bridge import Passage

_HIGHEST_COST = 0.1  # above it, a cost is more likely in basis points or percent


def hedge(model: Model, volatility: Any, history: Any, **settings: Any) -> xr.Dataset:
    """The settings are the `paths` and the `seed`, the `cost`, and the `window`."""
    if (volatility is None) == (history is None):
        raise InputError("volatility: give either it or a history")
    given = Section("", {"volatility": volatility, **settings}, ["volatility", *settings])
    cost = _by_asset(model, given, "cost")
    valid = (cost >= 0) & (cost <= _HIGHEST_COST)
    given.require_all("cost", cost, valid, f"must be 0 to {_HIGHEST_COST:g} (0.0005 is 5 bp)")
    if history is not None:
        return _along(model, history, cost, given.count("window", 2, 10_000) or given.get("window"))
    vols = _by_asset(model, given, "volatility")
    valid = (vols >= 0) & ((vols <= 5) | (not model.market.lognormal))
    given.require_all("volatility", vols, valid, "must be 0 to 5")
    given.count("paths", 1, 1_000_000)
    given.count("seed", 0, 2**63 - 1)
    seen = _simulated(model, [vols] * model.scheme.steps, settings["paths"], settings["seed"])
    return _profit(model, entries(model, seen, cost, for_gamma=False))


def hedge_in_band(model: Model, share: float, paths: int) -> xr.Dataset:
    """With each volatility always that share of the way up its band, and no costs."""
    periods = model.market.steps(model.scheme.times)
    vols = [each.vol_min + share * (each.vol_max - each.vol_min) for each in periods]
    seen = _simulated(model, vols, paths, 0)
    return _profit(model, entries(model, seen, np.zeros(model.market.assets), for_gamma=False))


def _by_asset(model: Model, given: Section, key: str) -> Floats:
    if hasattr(value := as_pandas(given.get(key)), "iloc"):
        given.table[key] = model.in_order(key, value).ravel()
    return given.per_asset(key, model.market.assets)


def _along(model: Model, history: Any, cost: Floats, window: int) -> xr.Dataset:
    _check_no_credit(model)
    times, prices = read_history(model, history)
    seen = itertools.starmap(Seen, observations(model, times, prices))
    own = list(entries(model, seen, cost, for_gamma=True))
    found = _profit(model, own).squeeze("path")
    more = backtest(model, own, 1 if found.attrs["position"] == "short" else -1, window)
    found = found.merge(more).assign_attrs(more.attrs)
    notes = far_from_spot(model, prices[0])
    for note in notes:
        warnings.warn(note, stacklevel=4)
    return found.assign_attrs(notes=notes) if notes else found


def _simulated(model: Model, vols: list[Floats], paths: int, seed: int) -> Iterator[Seen]:
    """On the grid's times. `vols` has each step's."""
    market = model.market
    process = model.scheme.process
    correlation = always(market.correlation, paths)
    rng = generator(seed, Stream.HEDGE)
    prices = np.tile(market.spot, (paths, 1))
    yield Seen(0.0, prices)
    for date, (start, end) in enumerate(itertools.pairwise(process.times)):
        sigma = np.tile(vols[date], (paths, 1))
        diffusion = Diffusion.of(process.periods[date], end - start, sigma, correlation)
        shocks = market.correlation.mix(normals(rng, paths, market.assets))
        before = model.ex_dividend(date, prices)
        prices = diffusion.moved(before, shocks)
        yield Seen(end, prices, Passage(before, prices, diffusion, shocks[:, 0]))


def _check_no_credit(model: Model) -> None:
    if model.spec.credit is not None:
        raise InputError("credit: a delta hedge does not cover default, so it is not simulated")


def _profit(model: Model, entries: Iterable[Entry]) -> xr.Dataset:
    _check_no_credit(model)
    selling = model.spec.side == "ask"
    premium = float(model.result.interval.values[int(selling)])
    times, gross, costs = zip(*((e.time, e.profit, e.costs) for e in entries), strict=True)
    sellers = premium - model.spec.hedge_cost + np.column_stack(gross)
    spent = np.column_stack(costs).cumsum(axis=1)
    profits = (sellers if selling else -sellers) - spent
    return xr.Dataset(
        {
            "profit": ("path", profits[:, -1]),
            "marked_profit": (("path", "time"), profits),
            "trading_cost": ("path", spent[:, -1]),
        },
        {"time": list(times)},
        {"premium": premium, "position": "short" if selling else "long"},
    )
