"""Lognormal assets, with any contract on all their prices."""

import itertools

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.market.chosen import Chosen
from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.log_prices.correlations import Correlations
from dualvol_engine.processes.log_prices.moves import Mover
from dualvol_engine.processes.process import MarketProcess, Shocks, perturbed_in_box
from dualvol_engine.trades.needs import LOGNORMAL
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.trade import Trade

ALL_CORNERS = 2  # up to this many assets, every corner of the box is tried


class LogPriceProcess(MarketProcess):
    """The factors are the log prices. A choice is the volatilities, and then a correlation matrix
    as `Correlations` writes it. A step's noise starts with an independent normal for each asset."""

    needs = (LOGNORMAL,)

    def __init__(self, trade: Trade, times: Floats) -> None:
        super().__init__(Schedule(trade, times))
        self.assets = trade.market.assets
        self.factor_names = [f"log asset {j + 1}" for j in range(self.assets)]
        self.correlations = Correlations(self.overall)
        self.fence_shares = np.full(2 * self.assets + 1, 1 / (2 * self.assets + 1))
        self.corners = [self._corners(period) for period in self.periods]
        self.movers = [
            Mover(period, length, self.correlations)
            for period, length in zip(self.periods, np.diff(times), strict=True)
        ]

    def factors_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return np.log(spots), np.ones(len(spots))

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return np.log(ex_dividend(np.exp(factors), self.schedule.dividends[date], lognormal=True))

    def prices(self, date: int, factors: Floats) -> Prices:
        underlying = self.trade.contract.underlying
        if underlying.is_rainbow and not self.trade.contract.reads_assets:  # one exp is enough
            logs = np.add(factors.T, np.log(underlying.weights)[:, None], order="C")
            return Prices(np.exp(getattr(logs, underlying.kind)(axis=0)))
        assets = np.exp(factors)
        return Prices(underlying.level(assets), assets)

    def as_prices(self, factors: Floats) -> Floats:
        return np.exp(factors)

    def as_factors(self, prices: Floats) -> Floats:
        return np.log(prices)

    def level(self, date: int, states: Floats) -> Floats:
        """For a contract that has features of its own, the first."""
        logs, running = np.hsplit(states, [self.assets])
        features = self.trade.contract.core.features(logs, running)
        return self.prices(date, logs).underlying if features is None else features[:, 0]

    def step(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Floats:
        return self.movers[date](states, choices, noise[:, None, : self.assets])[:, :, 0]

    def innovations(
        self, date: int, factors: Floats, choices: Choices, after: Floats
    ) -> tuple[Floats, Floats]:
        return super().innovations(date, np.exp(factors), choices, np.exp(after))

    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks:
        """Of each log price, of their mean, and of each less the mean."""
        own = self.movers[date].loadings(choices[:, None])[:, 0]
        mean = own.mean(axis=1, keepdims=True)
        return Shocks.of(np.hstack([own, mean, own - mean]), noise[:, : self.assets])

    def reported(self, date: int, choices: Choices) -> Floats:
        return choices[..., : self.assets]

    def correlation(self, date: int, choices: Choices) -> Chosen:
        return self.correlations.chosen(choices[:, self.assets :])

    def candidates(self, date: int, noise: Floats, chosen: Choices) -> Choices:
        """The corners and, with many assets, the choices that push them all up or all down."""
        if self.uncontrolled:
            return chosen[:, None]
        assets = self.assets
        options = np.hstack([chosen[:, None], np.tile(self.corners[date], (len(chosen), 1, 1))])
        if assets <= ALL_CORNERS:
            return options
        period = self.periods[date]
        up = self.correlations.mix(chosen[:, None, assets:], noise[:, None, :assets])[:, 0] > 0
        pushes = np.repeat(chosen[:, None], 2, axis=1)
        pushes[..., :assets] = np.where(np.hstack([up, ~up]), period.vol_max, period.vol_min)
        return np.hstack([options, pushes])

    def perturbed(self, date: int, rng: np.random.Generator, chosen: Choices) -> Choices:
        period = self.periods[date]
        sigma = perturbed_in_box(rng, chosen[..., : self.assets], period.vol_min, period.vol_max)
        matrices = self.correlations.perturbed(rng, chosen[..., self.assets :])
        return np.concatenate([sigma, matrices], axis=2)

    def _corners(self, period: Period) -> Choices:
        if self.assets <= ALL_CORNERS:
            high = np.array(list(itertools.product([False, True], repeat=self.assets)))
        else:
            high = np.array([[False], [True]])
        sigmas = np.unique(np.where(high, period.vol_max, period.vol_min), axis=0)
        return np.array([[*s, *k] for s in sigmas for k in self.correlations.on_hand])
