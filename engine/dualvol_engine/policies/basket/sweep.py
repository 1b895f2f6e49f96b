"""The control that maximises a basket's continuation value, for tiles of states.

It tries a few controls of extreme variance, and a blend if gamma is positive at the minimum and
negative at the maximum. From the best it runs coordinate ascent on the Hamiltonian
½h·Σ Γᵢⱼρᵢⱼσᵢσⱼ, for the value's cross-gammas Γ, and keeps a sweep only where the continuation value
confirms it.
"""

from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.basket.features import Chart
from dualvol_engine.martingales.basket.continuation import (
    ROUGH,
    Basket,
    Motion,
    Work,
    continuation,
    everyone,
    place,
    project_risks,
    work_for,
)
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.lanes import Lanes, Mask, Tile, anyone, lanes, tile, where
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.stack import product_entry, shift_entry
from dualvol_engine.numerics.tiles import empty_tiles, zero_tiles

_SWEEPS = 3
_TOLERANCE = 1e-6  # of the scale: a gain that is not worth a search


class Choice(NamedTuple):
    """The best for each state. All are (tile, ..., lane)."""

    controls: Floats  # (asset + 2,): the volatilities, the scenario and the correlation slack
    values: Floats  # (2,): the continuation value, and that plus the control reward
    hessian: Floats  # (sum, sum)
    slopes: Floats  # (sum,)


def best_controls(
    basket: Basket,
    chart: Chart,
    next_value: Pieces,
    slots: Ints,
    prices: Floats,
    candidates: Floats,
    rewards: Floats,
    scale: float,
    care: int,
    swept: bool = False,
) -> Choice:
    """`candidates` is (tile or 1, option, asset + 1, lane). If the first is already `swept`, only
    states that leave it are swept again. `rewards` on σ are (tile or 0, noise, lane)."""
    tiles, assets, _ = prices.shape
    count = chart.mixing.shape[1]
    choice = Choice(
        controls=zero_tiles(tiles, assets + 2),
        values=zero_tiles(tiles, 2),
        hessian=zero_tiles(tiles, count, count),
        slopes=zero_tiles(tiles, count),
    )
    _choose(
        basket,
        chart,
        next_value,
        slots,
        prices,
        candidates,
        rewards,
        _TOLERANCE * scale * basket.length,
        care,
        swept,
        work_for(basket, chart, next_value),
        empty_tiles(assets + 1),
        choice,
    )
    return choice


@kernel
def _choose(
    basket: Basket,
    chart: Chart,
    next_value: Pieces,
    slots: Ints,
    prices: Floats,
    candidates: Floats,
    rewards: Floats,
    tolerance: float,
    care: int,
    swept: bool,
    work: Work,
    scratch: Floats,
    choice: Choice,
) -> None:
    position, motion, expansion = work
    trial = tile(scratch)
    exposures = tile(position.exposures)
    totals = tile(motion.totals)[0, 0]
    count, assets = exposures.shape
    for at in range(prices.shape[0]):
        place(basket.matrices, chart, basket.weights, tile(prices[at]), totals, position)
        options = tile(candidates[at % candidates.shape[0]])
        own_rewards = tile(rewards)[at : at + 1]
        best = tile(choice.controls[at])
        values = tile(choice.values[at])
        hessian = tile(choice.hessian[at])
        slopes = tile(choice.slopes[at])
        values[1] = lanes(-np.inf)
        low_gamma = high_gamma = lanes(0)  # at the minimum and the maximum variance
        last = options.shape[0] - 1
        moved = everyone()
        # The candidates, their blend, the sweeps, and last the winner's value at `care`.
        for turn in range(last + 3 + _SWEEPS):
            control = trial
            active = everyone()
            used = ROUGH
            if turn <= last:
                control = options[turn]
            elif turn == last + 1:
                active = (low_gamma > 0) & (high_gamma < 0)
                if swept or not anyone(active):
                    continue
                share = where(active, low_gamma / (low_gamma - high_gamma), 0.0)
                for j in range(assets):
                    trial[j] = options[0, j] + share * (options[last, j] - options[0, j])
                trial[assets] = best[assets]
            elif turn <= last + 1 + _SWEEPS:
                if not anyone(moved):
                    continue
                gains = _sweep(
                    basket, exposures, hessian, slopes, own_rewards, best, moved, motion, trial
                )
                active = moved = moved & (gains > tolerance)
                if not anyone(active):
                    continue
            elif care == ROUGH or basket.rough == count - 1:
                break
            else:
                control = best
                used = care
            value = continuation(basket, chart, next_value, slots[at], used, control, active, work)
            if used != ROUGH:
                values[0] = value
                break
            score = value + _reward(own_rewards, control, assets)
            won = active & (score > values[1])
            values[0] = where(won, value, values[0])
            values[1] = where(won, score, values[1])
            _adopt(won, control, best)
            _adopt(won, tile(expansion.slopes), slopes)
            for m in range(count):
                _adopt(won, tile(expansion.hessian)[m], hessian[m])
            if turn <= last:
                high_gamma = tile(expansion.along)[2]
                low_gamma = high_gamma if turn == 0 else low_gamma
            if swept or turn > last + 1:
                moved = won


@inlined
def _adopt(won: Mask, source: Tile, target: Tile) -> None:
    for j in range(source.size if anyone(won) else 0):
        target[j] = where(won, source[j], target[j])


@routine
def _reward(rewards: Tile, control: Tile, assets: int) -> Lanes:
    reward = lanes(0)
    for scenario in range(rewards.size // assets):
        a = lanes(0)
        b = lanes(0)
        own = rewards[0, scenario * assets :]
        for j in range(assets):
            a, b = b, a + own[j] * control[j]
        reward = where(control[assets] == scenario, a + b, reward)
    return reward


@routine
def _sweep(
    basket: Basket,
    exposures: Tile,
    hessian: Tile,
    slopes: Tile,
    rewards: Tile,
    start: Tile,
    active: Mask,
    motion: Motion,
    control: Tile,
) -> Lanes:
    """Move each volatility in turn to its best, which may be interior. Returns the gain."""
    count, assets = exposures.shape
    matrices = basket.matrices
    totals = tile(motion.totals)
    gains = lanes(0)
    for j in range(control.size):
        control[j] = start[j]
    for scenario in range(basket.scenarios):
        own = active & (control[assets] == scenario)
        rho = basket.rough + scenario * count
        if not anyone(own):
            continue
        project_risks(matrices, rho, exposures, control, motion)
        for j in range(assets):
            vol = control[j]
            held = exposures[0, j]
            slope = lanes(0)
            curvature = lanes(0)
            for m in range(count):
                weight = lanes(0)
                for k in range(count):
                    weight += hessian[m, k] * exposures[k, j]
                slope += weight * product_entry(
                    matrices, rho, j, exposures[m, j] * vol, totals[0, m]
                )
                curvature += weight * exposures[m, j]
            for m in range(1, count):
                weight = slopes[m] * held
                slope += weight * product_entry(matrices, rho + m, j, held * vol, totals[1, m])
                curvature += weight * held * matrices.diagonals[rho + m, 1, j]
            slope = basket.length * slope
            curvature = basket.length * curvature
            if rewards.size:
                slope += rewards[0, scenario * assets + j]
            low = basket.vol_min[j]
            high = basket.vol_max[j]
            end = where(slope + curvature * (0.5 * (low + high) - vol) > 0, high, low)
            inside = min(max(vol - slope / min(curvature, -1e-300), low), high)
            control[j] = where(own, where(curvature < 0, inside, end), vol)
            move = control[j] - vol
            if anyone(abs(move) > 0):
                gains += move * (slope + 0.5 * curvature * move)
                for m in range(count):
                    shift_entry(matrices, rho, j, exposures[m, j] * move, totals[0, m])
                for m in range(1, count):
                    shift_entry(matrices, rho + m, j, held * move, totals[1, m])
    return gains
