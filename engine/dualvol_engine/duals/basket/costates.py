"""A basket's costates: the gradient of the rest of a sequence's value, backward along it.

Gradients are in the logarithms of the prices, and in the running state itself.
"""

from collections.abc import Callable

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.splines.basis import by_section
from dualvol_engine.contracts.contract import Outcome, Prices
from dualvol_engine.duals.basket.gradients import gradients
from dualvol_engine.martingales.basket.martingale import BasketMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.tiles import places_of, to_rows, to_tiles
from dualvol_engine.processes.basket.process import BasketProcess
from dualvol_engine.processes.settlement import settle
from dualvol_engine.steps.walk import Visit

_BUMP = 1e-7
_MOST_DROP = 10  # a price's ratio across a dividend that the chain rule still follows


def payoff_gradient(process: BasketProcess, states: Floats) -> Floats:
    return _through_the_act(process, process.steps, states, lambda outcome: outcome.cash)


def pull_back(
    martingale: BasketMartingale,
    next_value: ValueFunction,
    visit: Visit,
    noise: Floats,
    costates: Floats,
) -> tuple[Floats, Floats]:
    """The costates before a step, given those after it; and the costate residuals."""
    process = martingale.process
    assets = process.assets
    survival = visit.controls.survival
    states, outcome, _ = settle(process, visit.date, visit.states)
    before, residuals = _through_the_move(martingale, next_value, visit, states, noise, costates)
    before *= (survival if outcome is None else survival * ~outcome.ended)[:, None]
    if visit.date in process.schedule.dividends:
        cum = visit.states[:, :assets]
        before[:, :assets] *= cum / np.maximum(states[:, :assets], cum / _MOST_DROP)
    if outcome is None:
        return before, residuals
    by_state = before[:, assets:].copy()
    before[:, assets:] = 0

    def value(moved: Outcome) -> Floats:
        paid = moved.cash
        if moved.exercise is not None:
            paid = np.where(survival, paid, moved.exercise)
        return paid + np.sum(by_state * (moved.state - outcome.state), axis=1)

    return before + _through_the_act(process, visit.date, visit.states, value), residuals


def _through_the_move(
    martingale: BasketMartingale,
    next_value: ValueFunction,
    visit: Visit,
    states: Floats,
    noise: Floats,
    costates: Floats,
) -> tuple[Floats, Floats]:
    """From settled states. The running state's few entries are differenced."""
    process = martingale.process
    assets = process.assets
    date = visit.date
    choices = visit.controls.choices
    held = visit.after[:, :assets] * process.weights[date + 1]

    def work(rows: slice, pieces: Pieces) -> tuple[Floats]:
        prices = states[rows, :assets]
        places = places_of(np.arange(len(prices)))
        found = gradients(
            *martingale.tiled(date, pieces, prices, places),
            care=martingale.care,
            controls=to_tiles(choices[rows], places),
            held_after=to_tiles(held[rows], places),
        )
        return (to_rows(found, places, np.empty((len(prices), 2, assets))),)

    of_next_value, of_continuation = by_section(next_value, states, work)[0].swapaxes(0, 1)
    if np.any(visit.after[:, assets:] != states[:, assets:]):  # a watched level was touched
        of_next_value = by_section(next_value, visit.after, work)[0][:, 0]
    residuals = costates[:, :assets] - of_next_value
    # Remove the component along the basket's level: it is fitting noise.
    along = np.sum(residuals * np.sign(held), axis=1) / np.abs(held).sum(axis=1)
    residuals -= along[:, None] * held
    before = np.hstack([of_continuation + residuals, costates[:, assets:]])

    def gains(states: Floats) -> Floats:
        return martingale.step(date, next_value, states, choices[:, None], noise)[1][:, 0]

    if entries := _continuous_entries(process):
        base = gains(states)
        for entry in entries:
            moved = states.copy()
            bumps = _bumps(states[:, assets + entry])
            moved[:, assets + entry] += bumps
            before[:, assets + entry] += (gains(moved) - base) / bumps
    return before, residuals


def _through_the_act(
    process: BasketProcess, date: int, states: Floats, value: Callable[[Outcome], Floats]
) -> Floats:
    """Of an outcome's value, by differences in the underlying and the running state."""
    prices, running = np.hsplit(states, [process.assets])
    cum = process.level(date, states)
    ex = process.level(date, settle(process, date, states).states)

    def at(shifts: Floats | float, running: Floats) -> Floats:
        return value(process.schedule.act(date, Prices(cum + shifts), Prices(ex + shifts), running))

    holdings = prices * process.weights[date]
    base = at(0.0, running)
    bumps = _BUMP * np.abs(holdings).sum(axis=1)
    by_level = (at(bumps, running) - base) / bumps
    by_state = np.zeros_like(running)
    for entry in _continuous_entries(process):
        moved = running.copy()
        bumps = _bumps(running[:, entry])
        moved[:, entry] += bumps
        by_state[:, entry] = (at(0.0, moved) - base) / bumps
    return np.hstack([by_level[:, None] * holdings, by_state])


def _continuous_entries(process: BasketProcess) -> range:
    contract = process.trade.contract
    return range(len(contract.state_names) if contract.possible_states(0.0) is None else 0)


def _bumps(entries: Floats) -> Floats:
    return _BUMP * (np.abs(entries) + 0.01)
