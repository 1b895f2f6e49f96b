"""Splines in a basket, times polynomials in a few features of who carries its weight."""

import numpy as np

from dualvol_engine.bases.basis import Settings
from dualvol_engine.bases.basket.features import coordinates_of
from dualvol_engine.bases.basket.matrices import basket_matrices
from dualvol_engine.bases.basket.selection import emphasis, features_for
from dualvol_engine.bases.basket.training import scatter_prices, shift_to
from dualvol_engine.bases.running.basis import RunningSplines
from dualvol_engine.bases.splines.basis import Samples
from dualvol_engine.bases.splines.level import LevelSplines
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.basket.process import BasketProcess


class BasketCoordinates:
    def __init__(self, process: BasketProcess, settings: Settings) -> None:
        assert settings.degree is not None
        self.process = process
        self.forms, self.chart = features_for(
            market=process.overall,
            contract=process.trade.contract,
            correlations=process.correlations,
            starts=process.overall_extremes,
            design=settings.design,
            degree=settings.degree,
        )
        risks = (process.overall_extremes.sigma * process.holdings).T
        self.matrices, self.rough = basket_matrices(self.forms, process.correlations, risks)
        self.channels = self.chart.channels

    def of(self, date: int, states: Floats) -> Samples:
        prices = states[:, : self.process.assets]
        found = coordinates_of(self.matrices, self.chart, self.process.weights[date], prices)
        return Samples(found.sums[:, 0].copy(), found.channels, emphasis(found.features))

    def factors_at(self, rng: np.random.Generator, levels: Floats) -> Floats:
        process = self.process
        basket = process.trade.contract.underlying
        scattered = scatter_prices(process.overall, process.times, rng, levels.shape[1], basket)
        states = np.empty((*levels.shape, process.assets))
        for date, prices in zip(range(process.steps), scattered, strict=False):
            states[date] = shift_to(prices, process.weights[date], levels[date])
        return states

    def typical_at(self, levels: Floats) -> Floats:
        process = self.process
        return shift_to(np.tile(process.spot, (len(levels), 1)), process.weights[-1], levels)


class BasketSplines(LevelSplines):
    coordinates_type = BasketCoordinates


class RunningBasketSplines(RunningSplines):
    coordinates_type = BasketCoordinates
