"""The control that maximises a basket's continuation value, for tiles of states.

It tries a few controls of extreme variance, and a blend if they point at each other. From the
best it then sweeps the volatilities on the Hamiltonian ½h·Σ Γᵢⱼρᵢⱼσᵢσⱼ, for the value's
cross-gammas Γ, and keeps a sweep only where the continuation value confirms it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.lanes import WIDTH, Lanes, Mask, Tile, anyone, lanes, tile, where
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.stack import product_entry, shift_entry
from dualvol_engine.numerics.tiles import empty_tiles, zero_tiles
from dualvol_engine.schemes.basket.continuation import (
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
from dualvol_engine.schemes.basket.features import Chart

_SWEEPS = 3
_TOLERANCE = 1e-6  # of the scale: a gain that is not worth a search


@dataclass(frozen=True)
class Starts:
    """The first is the calmest control today, and the last the wildest."""

    sigma: Floats  # (start, asset)
    scenarios: Ints  # (start,)
    scale: float  # the payoff's size, over the contract's life

    def tiles(self) -> Floats:
        return np.column_stack([self.sigma, self.scenarios])[None, ..., None].repeat(WIDTH, axis=3)


class Choice(NamedTuple):
    """The best for each state. All are (tile, ..., lane)."""

    controls: Floats  # (asset + 2,): the volatilities, the scenario and the credit
    worths: Floats  # (2,): the continuation value, and that with the tilts' reward
    hessian: Floats  # (sum, sum)
    slopes: Floats  # (sum,)


def best_controls(
    basket: Basket,
    chart: Chart,
    later: Pieces,
    slots: Ints,
    prices: Floats,
    candidates: Floats,
    tilts: Floats,
    scale: float,
    care: int,
    swept: bool = False,
) -> Choice:
    """`candidates` is (tile or 1, option, asset + 1, lane). If the first is already `swept`, only
    states that leave it are swept again. `tilts`, (tile or 0, scenario × asset, lane), reward σ."""
    (tiles, assets, _), count = prices.shape, chart.mixing.shape[1]
    small = (zero_tiles(tiles, *shape) for shape in ((2,), (count, count), (count,)))
    choice = Choice(zero_tiles(tiles, assets + 2), *small)
    inputs = prices, candidates, tilts, _TOLERANCE * scale * basket.length, care, swept
    scratch = work_for(basket, chart, later), empty_tiles(assets + 1)
    _choose(basket, chart, later, slots, *inputs, *scratch, choice)
    return choice


@kernel
def _choose(
    basket: Basket,
    chart: Chart,
    later: Pieces,
    slots: Ints,
    prices: Floats,
    candidates: Floats,
    tilts: Floats,
    tolerance: float,
    care: int,
    swept: bool,
    work: Work,
    scratch: Floats,
    choice: Choice,
) -> None:
    (position, motion, expansion), trial = work, tile(scratch)
    exposures, (count, assets) = tile(position.exposures), tile(position.exposures).shape
    for at in range(prices.shape[0]):
        place(
            basket.matrices,
            chart,
            basket.weights,
            tile(prices[at]),
            tile(motion.totals)[0, 0],
            position,
        )
        options, own_tilts = tile(candidates[at % candidates.shape[0]]), tile(tilts)[at : at + 1]
        best, worths = tile(choice.controls[at]), tile(choice.worths[at])
        hessian, slopes = tile(choice.hessian[at]), tile(choice.slopes[at])
        worths[1], calm, wild = lanes(-np.inf), lanes(0), lanes(0)
        last, moved = options.shape[0] - 1, everyone()
        # The candidates, their blend, the sweeps, and last the choice's value with more care.
        for turn in range(last + 3 + _SWEEPS):
            control, active, used = trial, everyone(), ROUGH
            if turn <= last:
                control = options[turn]
            elif turn == last + 1:
                active = (calm > 0) & (wild < 0)
                if swept or not anyone(active):
                    continue
                share = where(active, calm / (calm - wild), 0.0)
                for j in range(assets):
                    trial[j] = options[0, j] + share * (options[last, j] - options[0, j])
                trial[assets] = best[assets]
            elif turn <= last + 1 + _SWEEPS:
                if not anyone(moved):
                    continue
                gains = _sweep(
                    basket, exposures, hessian, slopes, own_tilts, best, moved, motion, trial
                )
                active = moved = moved & (gains > tolerance)
                if not anyone(active):
                    continue
            elif care == ROUGH or basket.rough == count - 1:
                break
            else:
                control, used = best, care
            value = continuation(basket, chart, later, slots[at], used, control, active, work)
            if used != ROUGH:
                worths[0] = value
                break
            score = value + _reward(own_tilts, control, assets)
            won = active & (score > worths[1])
            worths[0], worths[1] = where(won, value, worths[0]), where(won, score, worths[1])
            _adopt(won, control, best)
            _adopt(won, tile(expansion.slopes), slopes)
            for m in range(count):
                _adopt(won, tile(expansion.hessian)[m], hessian[m])
            if turn <= last:
                wild = tile(expansion.along)[2]
                calm = wild if turn == 0 else calm
            if swept or turn > last + 1:
                moved = won


@inlined
def _adopt(won: Mask, source: Tile, target: Tile) -> None:
    for j in range(source.size if anyone(won) else 0):
        target[j] = where(won, source[j], target[j])


@routine
def _reward(tilts: Tile, control: Tile, assets: int) -> Lanes:
    reward = lanes(0)
    for scenario in range(tilts.size // assets):
        a, b, own = lanes(0), lanes(0), tilts[0, scenario * assets :]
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
    tilts: Tile,
    start: Tile,
    active: Mask,
    motion: Motion,
    control: Tile,
) -> Lanes:
    """Move each volatility in turn to its best, which may be interior. Returns the gain."""
    (count, assets), matrices, totals = exposures.shape, basket.matrices, tile(motion.totals)
    gains = lanes(0)
    for j in range(control.size):
        control[j] = start[j]
    for scenario in range(basket.scenarios):
        own, rho = active & (control[assets] == scenario), basket.rough + scenario * count
        if not anyone(own):
            continue
        project_risks(matrices, rho, exposures, control, motion)
        for j in range(assets):
            vol, held, slope, bend = control[j], exposures[0, j], lanes(0), lanes(0)
            for m in range(count):
                weight = lanes(0)
                for k in range(count):
                    weight += hessian[m, k] * exposures[k, j]
                slope += weight * product_entry(
                    matrices, rho, j, exposures[m, j] * vol, totals[0, m]
                )
                bend += weight * exposures[m, j]
            for m in range(1, count):
                weight = slopes[m] * held
                slope += weight * product_entry(matrices, rho + m, j, held * vol, totals[1, m])
                bend += weight * held * matrices.diagonals[rho + m, 1, j]
            slope, bend = basket.length * slope, basket.length * bend
            if tilts.size:
                slope += tilts[0, scenario * assets + j]
            low, high = basket.vol_min[j], basket.vol_max[j]
            end = where(slope + bend * (0.5 * (low + high) - vol) > 0, high, low)
            inside = min(max(vol - slope / min(bend, -1e-300), low), high)
            control[j] = where(own, where(bend < 0, inside, end), vol)
            move = control[j] - vol
            if anyone(abs(move) > 0):
                gains += move * (slope + 0.5 * bend * move)
                for m in range(count):
                    shift_entry(matrices, rho, j, exposures[m, j] * move, totals[0, m])
                for m in range(1, count):
                    shift_entry(matrices, rho + m, j, held * move, totals[1, m])
    return gains
