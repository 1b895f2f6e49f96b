"""A basket's martingale. `increments.py` has its formula."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.basket.basis import BasketCoordinates
from dualvol_engine.bases.basket.features import Chart
from dualvol_engine.bases.splines.basis import SplineBasis, by_section
from dualvol_engine.martingales.basket.continuation import CLOSE, EXACT, Basket, slots_of
from dualvol_engine.martingales.basket.crossing import crossing, split_of
from dualvol_engine.martingales.basket.increments import increments
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.tiles import places_of, to_rows, to_tiles
from dualvol_engine.processes.basket.process import BasketProcess
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import with_running_state

CACHE_SIZED = 2**15  # numbers in one array of a batch
_NUMBERS = 2**23  # in a batch of noise


class BasketMartingale(Martingale):
    needs = ()
    care = EXACT  # of its mean

    def __init__(self, process: BasketProcess, basis: SplineBasis) -> None:
        assert isinstance(basis.coordinates, BasketCoordinates)
        self.process = process
        self.coordinates = basis.coordinates
        self.baskets = [
            Basket(
                length=float(process.lengths[date]),
                weights=process.weights[date + 1] * process.growth[date],
                vol_min=period.vol_min,
                vol_max=period.vol_max,
                long_only=process.long_only,
                matrices=self.coordinates.matrices,
                scenarios=len(process.correlations),
                rough=self.coordinates.rough,
            )
            for date, period in enumerate(process.periods)
        ]

    def sketch(self) -> Self:
        if self.coordinates.rough == len(self.coordinates.forms):  # it has only exact matrices
            return self
        twin = copy.copy(self)
        twin.care = CLOSE
        return twin

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        correlations = self.process.correlations
        shape = self.process.steps, self.process.assets
        for _, normals in normal_batches(rng, paths, shape, _NUMBERS // len(correlations)):
            mixed = [correlation.mix(normals) for correlation in correlations]
            yield mixed[0] if len(mixed) == 1 else np.concatenate(mixed, axis=2)

    def step(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        prices = states[:, : self.process.assets]
        after, gains = by_section(
            next_value,
            states,
            lambda rows, pieces: self._step(date, pieces, prices[rows], choices[rows], noise[rows]),
        )
        return with_running_state(after, states), gains

    def tiled(
        self, date: int, next_value: Pieces, prices: Floats, places: Ints
    ) -> tuple[Basket, Chart, Pieces, Ints, Floats]:
        """The first arguments of every basket kernel."""
        slots = slots_of(next_value, places)
        tiles = to_tiles(prices, places)
        return self.baskets[date], self.coordinates.chart, next_value, slots, tiles

    def _step(
        self, date: int, next_value: Pieces, prices: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        n, options = choices.shape[:2]
        places = places_of(np.arange(n))
        after, found = increments(
            *self.tiled(date, next_value, prices, places),
            care=self.care,
            growth=self.process.growth[date],
            controls=to_tiles(choices, places),
            normals=to_tiles(noise, places),
        )
        after = to_rows(after, places, np.empty((n, options, self.process.assets)))
        by_state = found.transpose(2, 0, 3, 1).reshape(6, -1, options)[:, :n]
        changes, variances, floors, levels, jumps, kinks = by_state
        all_rows, all_options = np.nonzero((jumps != 0) | (kinks != 0))
        size = CACHE_SIZED // self.process.assets + 1
        for start in range(0, len(all_rows), size):
            rows = all_rows[start : start + size]
            at = rows, all_options[start : start + size]
            by_jump, by_kink = self._crossing(
                date, prices[rows], choices[at], noise[rows], variances[at], floors[at], levels[at]
            )
            changes[at] += jumps[at] * by_jump + kinks[at] * by_kink
        return after, -changes

    def _crossing(
        self,
        date: int,
        prices: Floats,
        choices: Choices,
        noise: Floats,
        variances: Floats,
        floors: Floats,
        levels: Floats,
    ) -> Floats:
        basket = self.baskets[date]
        deviation = np.sqrt(variances)
        held = prices * basket.weights
        deviations = np.sqrt(basket.length) * choices[:, :-1]
        products = held * deviations / deviation[:, None]
        for scenario, correlation in enumerate(self.process.correlations):
            rows = np.flatnonzero(choices[:, -1] == scenario)
            products[rows] = correlation.times(products[rows])
        split = split_of(held.T, deviations.T, self.process.normals(noise, choices).T, products.T)
        return crossing(split, held.sum(axis=1), floors, deviation, levels, basket.long_only)
