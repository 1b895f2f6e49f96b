"""The profit and loss of a desk that trades at the interval's safe end and hedges the delta."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dualvol.analysis.model import Greeks, Model
from dualvol.analysis.observed import far_from_spot, observations, read_history
from dualvol.errors import InputError
from dualvol.inputs.resolve import as_pandas
from dualvol.problem.fields import Section
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator, normals
from dualvol_engine.schemes.partial_step import PartialStep


class _Marked(NamedTuple):
    """The contract at one time, on each path. Amounts are the holder's, in today's money."""

    paid: Floats
    goes_on: Floats  # 1, or 0 if it has just ended
    prices: Floats  # after any dividend
    running: Floats | None  # the state after any fixing
    greeks: Greeks  # if it goes on


def hedge(model: Model, volatility: Any, history: Any, paths: int, seed: int) -> xr.Dataset:
    if (volatility is None) == (history is None):
        raise InputError("volatility: give either it or a history")
    if history is not None:
        times, prices = read_history(model, history)
        found = _profit(model, observations(model, times, prices)).squeeze("path")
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


def _simulated(
    model: Model, vols: list[Floats], paths: int, seed: int
) -> Iterator[tuple[float, Floats]]:
    """The grid's times, and the prices before any dividend. `vols` has each step's."""
    market = model.market
    times = model.scheme.times
    rng = generator(seed, Stream.HEDGE)
    prices = np.tile(market.spot, (paths, 1))
    yield 0.0, prices
    for date, (start, end) in enumerate(itertools.pairwise(times)):
        deviations = vols[date] * np.sqrt(end - start)
        shocks = deviations * market.correlation.mix(normals(rng, paths, market.assets))
        prices = _ex_dividend(model, date, prices) * market.growth(start, end)
        prices = (
            prices * np.exp(shocks - deviations**2 / 2) if market.lognormal else prices + shocks
        )
        yield end, prices


def _ex_dividend(model: Model, date: int, prices: Floats) -> Floats:
    return ex_dividend(
        prices, model.scheme.schedule.dividends.get(date, 0.0), model.market.lognormal
    )


def _profit(model: Model, observed: Iterator[tuple[float, Floats]]) -> xr.Dataset:
    """`observed` gives times from today, with every contract date and dividend until the last, and
    the prices then, (path, asset)."""
    if model.spec.credit is not None:
        raise InputError("credit: a delta hedge does not cover default, so it is not simulated")
    scheme = model.scheme
    market = model.market
    selling = model.spec.side == "ask"
    premium = float(model.result.interval.values[int(selling)])
    running = None
    held = np.zeros(1)
    live = np.ones(1)
    cash = np.zeros(1)
    marks = dict[float, Floats]()
    for time, prices in observed:
        growth = market.growth(0, time)  # prices over it are in today's money, with yields
        cash = cash + np.sum(held * prices / growth, axis=-1)
        when = model.locate(time, for_gamma=False)
        if isinstance(when, PartialStep):
            marked = _between_dates(model, when, prices, running)
        elif when < scheme.steps:
            marked = _on_date(model, when, prices, running)
        else:
            states, units = model.states(when, prices, running)
            marks[time] = cash - live * units * model.stepper.payoff(states)
            break
        cash = cash - live * marked.paid
        live = live * marked.goes_on
        running = marked.running
        marks[time] = cash - live * marked.greeks.value
        held = live[:, None] * marked.greeks.delta * growth
        cash = cash - np.sum(held * marked.prices / growth, axis=-1)
    sellers = premium - model.spec.hedge_cost + np.column_stack(list(marks.values()))
    profits = sellers if selling else -sellers
    return xr.Dataset(
        {"profit": ("path", profits[:, -1]), "marked_profit": (("path", "time"), profits)},
        {"time": list(marks)},
        {"premium": premium, "position": "short" if selling else "long"},
    )


def _on_date(model: Model, date: int, prices: Floats, running: Floats | None) -> _Marked:
    scheme = model.scheme
    states, units = model.states(date, prices, running)
    settled, outcome, _ = model.stepper.settle(date, states)
    after = _ex_dividend(model, date, prices)
    paid = np.zeros(len(prices))
    goes_on = np.ones(len(prices), bool)
    if outcome is not None:
        paid = outcome.cash
        goes_on = ~outcome.ended
        if outcome.exercise is not None:
            stopped = model.stepper.choose(date, model.fitted[date + 1], states)[0].survival == 0
            paid = np.where(stopped, outcome.exercise, paid)
            goes_on &= ~stopped
    if date in scheme.schedule.own_times or date in scheme.schedule.dividends:
        running = settled[:, model.stepper.factors :]
        greeks = model.greeks_of_continuation(date, after, running)
    else:
        greeks = model.greeks(date, prices, running)
    return _Marked(units * paid, 1.0 * goes_on, after, running, greeks)


def _between_dates(
    model: Model, step: PartialStep, prices: Floats, running: Floats | None
) -> _Marked:
    """Nothing can happen there but an American's exercise."""
    controls = step.decide(model.states(step, prices, running)[0])
    greeks = model.greeks_between(step, prices, running, controls)
    stopped = controls.survival == 0
    return _Marked(np.where(stopped, greeks.value, 0.0), 1.0 - stopped, prices, running, greeks)
