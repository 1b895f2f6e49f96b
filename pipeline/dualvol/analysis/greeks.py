"""A stored run's value and greeks at any time, prices and running state."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.model import Greeks, Model
from dualvol.errors import InputError
from dualvol.problem.calendar import DAYS_A_YEAR, years
from dualvol.problem.functions import numbers
from dualvol.results.dataset import labels
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.partial_step import PartialStep

_MOST_CROSSED = 50  # assets: each pair takes two values
_THETA_SHARE = 0.1  # of what is left of a step, or else a day: what theta is differenced over
_JUST_AFTER = 1e-6  # of a step


@dataclass(frozen=True)
class _Points:
    time: float
    prices: Floats  # (point, asset)
    running: Floats | None  # from before any act at that time
    greeks: Greeks
    volatility: Floats


def evaluate(model: Model, time: Any, spot: Any, state: Any) -> xr.Dataset:
    return _squeezed(_dataset(model, _points(model, time, spot, state)))


def all_greeks(model: Model, time: Any, spot: Any, state: Any, assets: Any) -> xr.Dataset:
    chosen = model.numbers_of(assets)
    if len(chosen) > _MOST_CROSSED:
        raise InputError(f"assets: name at most {_MOST_CROSSED}, for their cross-gammas")
    points = _points(model, time, spot, state)
    names = labels([model.assets[j] for j in chosen])
    cross = _cross_gammas(points.greeks, chosen) / model.market.discount(points.time)
    found = _dataset(model, points).assign(
        theta=("point", _theta(model, points)), cross_gamma=(("point", "first", "second"), cross)
    )
    return _squeezed(found.assign_coords(first=names, second=names))


def _points(model: Model, time: Any, spot: Any, state: Any) -> _Points:
    scheme = model.scheme
    time = years("time", time, model.spec.market.date)
    if not 0 <= time < scheme.times[-1]:
        raise InputError(
            f"time: must be at least 0 and before {scheme.times[-1]:.12g}, not {time:.12g}"
        )
    prices = model.prices("spot", model.market.spot if spot is None else spot)
    when = model.locate(time, for_gamma=True)
    own_time = time if isinstance(when, PartialStep) else scheme.schedule.time(when)
    running = model.touched(time, prices, _running(model, own_time, state, len(prices)))[0]
    states = model.states(when, prices, running)[0]
    if isinstance(when, PartialStep):
        controls = when.decide(states)
        greeks = model.greeks_between(when, prices, running, controls)
        return _Points(time, prices, running, greeks, when.volatilities(controls))
    controls = model.stepper.choose(when, model.fitted[when + 1], states)[0]
    volatility = scheme.process.reported(when, controls.choices)
    greeks = model.greeks(when, prices, running)
    return _Points(scheme.times[when], prices, running, greeks, volatility)


def _dataset(model: Model, points: _Points) -> xr.Dataset:
    greeks = points.greeks
    growth = 1 / model.market.discount(points.time)
    by_asset = {"spot": points.prices, "delta": growth * greeks.delta}
    by_asset |= {"gamma": growth * greeks.gamma, "volatility": points.volatility}
    variables = {name: (("point", "asset"), values) for name, values in by_asset.items()}
    found = xr.Dataset({"value": ("point", growth * greeks.value), **variables})
    return model.noted(found.assign_coords(asset=labels(model.assets), time=points.time))


def _squeezed(found: xr.Dataset) -> xr.Dataset:
    return found.squeeze("point") if found.sizes["point"] == 1 else found


def _cross_gammas(greeks: Greeks, assets: list[int]) -> Floats:
    """(point, asset, asset), from the curvature as each pair moves together."""
    own = greeks.gamma[:, assets]
    found = own[:, :, None] * np.eye(len(assets))
    for i, j in itertools.combinations(range(len(assets)), 2):
        pair = [assets[i], assets[j]]
        moves = np.zeros(greeks.bumps.shape)
        moves[:, pair] = greeks.bumps[:, pair]
        apart = np.sum(greeks.gamma * moves**2, axis=1)
        cross = (greeks.curvature(moves) - apart) / (2 * moves[:, pair].prod(axis=1))
        found[:, i, j] = found[:, j, i] = cross
    return np.asarray(found)


def _theta(model: Model, points: _Points) -> Floats:
    """Per year, with the prices and the state held, just after all that happens at that time."""
    times = model.scheme.times
    time = points.time
    prices = points.prices
    running = points.running
    date = int(np.searchsorted(times, time, "right")) - 1
    goes_on = np.ones(len(prices), bool)
    if time == times[date]:
        settled, outcome, _ = model.stepper.settle(date, model.states(date, prices, running)[0])
        prices = model.ex_dividend(date, prices)
        running = settled[:, model.stepper.factors :]
        goes_on = goes_on if outcome is None else ~outcome.ended
        time += _JUST_AFTER * (times[date + 1] - time)
    later = time + min(_THETA_SHARE * (times[date + 1] - time), 1 / DAYS_A_YEAR)
    steps = [model.step_from(each, for_gamma=True) for each in (time, later)]
    controls = steps[0].decide(model.states(steps[0], prices, running)[0])
    values = []
    for step in steps:
        states, units = model.states(step, prices, running)
        values.append(units * step.value(states, controls) / model.market.discount(step.time))
    return np.asarray(goes_on * (values[1] - values[0]) / (later - time))


def _running(model: Model, time: float, state: Any, points: int) -> Floats | None:
    """(point, entry): the running state from just before a time. None if it is today's."""
    names = model.contract.state_names
    if state is None and time <= model.state_known_until:
        return None
    possible = model.contract.possible_states(time) or []
    if state is None and possible and all(len(values) == 1 for values in possible):
        state = np.concatenate(possible)
    running = np.zeros(0) if state is None else numbers("state", state, 2)
    if running.shape[-1] != len(names) or running.size not in (len(names), len(names) * points):
        needed = ", ".join(names) or "nothing"
        raise InputError(f"state: this contract's running state is: {needed}")
    running = np.broadcast_to(running, (points, len(names)))
    # The fit knows nothing of a state that the contract cannot have reached by then.
    for name, values, given in zip(names, possible, running.T, strict=False):
        for wrong in given[~np.isclose(given[:, None], values).any(axis=1)][:1]:
            allowed = ", ".join(f"{each:.12g}" for each in values)
            raise InputError(f"state: on that date, {name!r} is one of {allowed}, not {wrong:.12g}")
    return running
