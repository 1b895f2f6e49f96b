"""A weighted sum of lognormal assets."""

import itertools
from dataclasses import replace

import numpy as np

from dualvol_engine.market.chosen import Chosen, Picked
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.basket.correlations import Matrices, matrices_for
from dualvol_engine.processes.basket.extremes import Starts, extreme_starts
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.motion import Motion
from dualvol_engine.processes.process import MarketProcess, perturbed_in_box, with_running_state
from dualvol_engine.trades.needs import LOGNORMAL, ON_THE_UNDERLYING, Need
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.trade import Trade

_NET_ASSETS = 2  # up to this many, a search tries a whole net of controls


def _matrices_of(trade: Trade) -> Matrices:
    return matrices_for(trade.overall, trade.contract.underlying.weights * trade.market.spot)


def correlations_of(trade: Trade) -> list[Correlation]:
    """By scenario."""
    return trade.once(_matrices_of).correlations


class BasketProcess(MarketProcess):
    """The factors are the assets' prices. A choice is their volatilities, and then a scenario:
    which of a few correlation matrices it takes.

    A step's noise is the same normals, correlated by each scenario in turn.
    """

    needs = (
        LOGNORMAL,
        ON_THE_UNDERLYING,
        Need("a weighted sum", lambda trade: trade.contract.underlying.kind == "basket"),
    )

    def __init__(self, trade: Trade, times: Floats) -> None:
        super().__init__(Schedule(trade, times))
        self.assets = trade.market.assets
        self.factor_names = [f"asset {j + 1}" for j in range(self.assets)]
        self.correlations = correlations_of(trade)
        self.cover = trade.once(_matrices_of).cover
        self.lengths = np.diff(times)
        self.growth = np.exp(self.lengths[:, None] * [period.carry for period in self.periods])
        self.weights = _forward_weights(trade, times)
        self.holdings = self.weights[0] * self.spot
        self.long_only = bool(np.all(self.weights[0] >= 0))
        self._by_band: dict[bytes, tuple[Starts, Floats]] = {}
        maturity = trade.contract.maturity
        self.overall_extremes, (_, highest) = self._extremes(self.overall)
        move = highest * np.sqrt(maturity) * (self.holdings.sum() if self.long_only else 1)
        scale = float(trade.contract.size(move) / maturity)
        self.extremes = [replace(self._extremes(each)[0], scale=scale) for each in self.periods]
        self.motion = self._motion()
        self.driver = np.hstack([self._betas(each) for each in self.correlations])
        self._nets = [self._net(each) for each in self.periods if self.assets <= _NET_ASSETS]

    def factors_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return spots, np.ones(len(spots))

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return ex_dividend(factors, self.schedule.dividends[date], lognormal=True)

    def level(self, date: int, states: Floats) -> Floats:
        return states[:, : self.assets] @ self.weights[date]

    def normals(self, noise: Floats, choices: Choices) -> Floats:
        """(n, asset): those of each state's scenario."""
        if len(self.correlations) == 1:
            return noise
        by_scenario = noise.reshape(len(noise), -1, self.assets)
        return by_scenario[np.arange(len(noise)), choices[:, -1].astype(np.int64)]

    def step(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Floats:
        after = [
            self.moved(date, states[:, : self.assets], each[:, :-1], self.normals(noise, each))
            for each in choices.swapaxes(0, 1)
        ]
        return with_running_state(np.stack(after, axis=1), states)

    def moved(self, date: int, prices: Floats, sigma: Floats, normals: Floats) -> Floats:
        deviations = sigma * np.sqrt(self.lengths[date])
        return prices * self.growth[date] * np.exp(deviations * (normals - deviations / 2))

    def rewards_along(self, date: int, slopes: Floats, noise: Floats) -> Floats:
        """What each volatility earns in each scenario, if the log prices have those slopes."""
        length = self.lengths[date]
        moves = np.sqrt(length) * noise.reshape(len(noise), -1, self.assets)
        moves = moves - length * self.periods[date].vol_mid
        return (slopes[:, None] * moves).reshape(noise.shape)

    def reported(self, date: int, choices: Choices) -> Floats:
        return choices[..., :-1]

    def correlation(self, date: int, choices: Choices) -> Chosen:
        return Picked(self.correlations, choices[:, -1].astype(np.int64))

    def candidates(self, date: int, noise: Floats, chosen: Choices) -> Choices:
        """The net, or else the extremes of variance and what pushes the basket most each way."""
        if self.uncontrolled:
            return chosen[:, None]
        if self._nets:
            return np.hstack([chosen[:, None], np.tile(self._nets[date], (len(chosen), 1, 1))])
        period = self.periods[date]
        extremes = self.extremes[date]
        options = np.repeat(chosen[:, None], 5, axis=1)
        options[:, 1:3] = np.column_stack([extremes.sigma, extremes.scenarios])[[0, -1]]
        up = self.normals(noise, chosen) * self.weights[0] > 0
        options[:, 3, :-1] = np.where(up, period.vol_max, period.vol_min)
        options[:, 4, :-1] = np.where(up, period.vol_min, period.vol_max)
        return options

    def perturbed(self, date: int, rng: np.random.Generator, chosen: Choices) -> Choices:
        period = self.periods[date]
        choices = chosen.copy()
        choices[..., :-1] = perturbed_in_box(rng, chosen[..., :-1], period.vol_min, period.vol_max)
        drawn = rng.integers(3 * len(self.correlations), size=chosen.shape[1:-1])  # a third change
        choices[..., -1] = np.where(drawn < len(self.correlations), drawn, chosen[..., -1])
        return choices

    def _extremes(self, period: Period) -> tuple[Starts, Floats]:
        band = period.vol_min.tobytes() + period.vol_max.tobytes()
        if band not in self._by_band:
            maturity = self.trade.contract.maturity
            self._by_band[band] = extreme_starts(period, self.correlations, self.holdings, maturity)
        return self._by_band[band]

    def _betas(self, correlation: Correlation) -> Floats:
        """Each asset's correlation with today's basket."""
        risks = self.holdings * self.overall.vol_mid
        covariances = correlation.times(risks)
        return np.asarray(covariances / np.sqrt(max(risks @ covariances, 1e-300))).clip(-1, 1)

    def _net(self, period: Period) -> Choices:
        """Each volatility at its ends and its middle, with each correlation."""
        levels = np.column_stack([period.vol_min, period.vol_mid, period.vol_max])
        return np.unique(list(itertools.product(*levels, range(len(self.correlations)))), axis=0)

    def _motion(self) -> Motion:
        growth = np.zeros(self.steps)
        if self.long_only:
            forwards = [self.spot * self.trade.market.growth(0, time) for time in self.times]
            means = [own @ prices for own, prices in zip(self.weights, forwards, strict=True)]
            growth = np.diff(np.log(means)) / self.lengths * self.trade.acts_early
        drops = np.zeros(len(self.times))
        for date, amounts in self.schedule.dividends.items():
            drops[date] = self.weights[date] @ amounts
        vol_low, vol_high = np.array([self._extremes(period)[1] for period in self.periods]).T
        return Motion(
            times=self.times,
            start=self.holdings.sum(),
            lognormal=self.long_only,
            growth=growth,
            growth_range=0 * growth,
            vol_low=vol_low,
            vol_high=vol_high,
            drops=drops,
        )


def _forward_weights(trade: Trade, times: Floats) -> Floats:
    """(date, asset). If only maturity matters, the underlying is the basket's forward to it,
    which has no drift whatever the dividend yields."""
    ends = times if trade.acts_early else np.full(len(times), times[-1])
    growth = [trade.market.growth(time, end) for time, end in zip(times, ends, strict=True)]
    return trade.contract.underlying.weights * np.array(growth)
