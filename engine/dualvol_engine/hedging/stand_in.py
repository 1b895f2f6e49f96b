"""A process under a few feasible controls, and a one-factor model of it to make tables on."""

from abc import ABC, abstractmethod

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.noise import normals
from dualvol_engine.processes.basket.process import BasketProcess
from dualvol_engine.processes.one_factor.frontier import Frontier
from dualvol_engine.processes.one_factor.law import Moves, moves_on, stacked
from dualvol_engine.processes.one_factor.process import OneFactorProcess
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.trades.needs import Need
from dualvol_engine.trades.trade import Trade

_ACROSS_A_BAND = 4  # controls
_AROUND_A_POLYGON = 8


class StandIn(ABC):
    moves: Moves  # the model's

    def __init__(self, process: MarketProcess, weights: Floats) -> None:
        """`weights` are those of the factors in the underlying."""
        self.process = process
        self.schedule = process.schedule
        self.weights = weights
        self.start = process.factors_at(0, process.spot[None])[0][0]
        self.drops = process.motion.drops

    @abstractmethod
    def step(
        self, date: int, factors: Floats, controls: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """The true next factors, the underlying's standard normal, and its volatility."""


class OneFactorStandIn(StandIn):
    """The model is exact."""

    needs = OneFactorProcess.needs

    def __init__(self, trade: Trade, times: Floats) -> None:
        process = OneFactorProcess(trade, times)
        super().__init__(process, weights=np.ones(1))
        points = [_a_few(frontier) for frontier in process.frontiers]
        rates = [each.rates[own] for each, own in zip(process.frontiers, points, strict=True)]
        self.points = stacked(points)
        self.moves = moves_on(times, process.carries, rates, trade.market.lognormal)

    def step(
        self, date: int, factors: Floats, controls: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        noise = normals(rng, 1, len(factors))[0]
        choices = self.points[date, controls, None, None]
        after = self.process.step(date, factors, choices, noise[:, None])[:, 0]
        return after, noise, self.moves.vols[date, controls]


def _a_few(frontier: Frontier) -> Ints:
    """Its points across the band or, if the growth varies too, around the polygon."""
    rates = frontier.rates
    vols = np.sqrt(np.maximum(frontier.rates[:, 1], 0))
    if np.ptp(rates[:, 0]) <= 1e-9 * rates[:, 1].max():
        aims = np.linspace(vols.min(), vols.max(), _ACROSS_A_BAND)
        return np.unique(np.abs(vols[:, None] - aims).argmin(axis=0))
    angles = np.linspace(0, 2 * np.pi, 4 * _AROUND_A_POLYGON, endpoint=False)
    scaled = rates / np.maximum(np.ptp(rates, axis=0), 1e-300)
    furthest = (scaled @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)
    middle = np.abs(vols - (vols.min() + vols.max()) / 2).argmin()
    for stride in (1, 2, 4):
        kept = np.unique([*furthest[::stride], middle])
        if len(kept) <= _AROUND_A_POLYGON + 1:
            break
    return kept


class BasketStandIn(StandIn):
    """The controls go from the least variance to the most. The model keeps today's weights."""

    needs = (
        *BasketProcess.needs,
        Need("no short weight", lambda trade: trade.contract.underlying.weights.min() >= 0),
    )
    process: BasketProcess

    def __init__(self, trade: Trade, times: Floats) -> None:
        process = BasketProcess(trade, times)
        super().__init__(process, trade.contract.underlying.weights)
        self.drops = np.zeros(len(times))  # the process's are those of the basket's forward
        for date, amounts in self.schedule.dividends.items():
            self.drops[date] = self.weights @ amounts
        held = self.weights * self.start
        self.scenarios = np.repeat([0, len(process.correlations) - 1], _ACROSS_A_BAND // 2)
        self.sigmas = [
            np.linspace(each.sigma[0], each.sigma[-1], _ACROSS_A_BAND) for each in process.extremes
        ]

        def rates(sigmas: Floats) -> Floats:
            risks = zip(sigmas * held / held.sum(), self.scenarios, strict=True)
            return np.array([[0, own @ process.correlations[k].times(own)] for own, k in risks])

        forwards = np.vstack([np.ones(len(held)), np.cumprod(process.growth, axis=0)]) @ held
        carries = np.diff(np.log(forwards)) / np.diff(times)
        self.moves = moves_on(times, carries, list(map(rates, self.sigmas)), lognormal=True)

    def step(
        self, date: int, factors: Floats, controls: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        correlations = self.process.correlations
        means = factors * self.process.growth[date]
        sigma = self.sigmas[date][controls]
        shocks = normals(rng, *factors.shape)
        risks = means * self.weights * sigma
        variances = np.empty(len(factors))
        for scenario in set(self.scenarios):
            rows = slice(None) if len(correlations) == 1 else self.scenarios[controls] == scenario
            correlation = correlations[scenario]
            shocks[rows] = correlation.mix(shocks[rows])
            variances[rows] = np.einsum("ij,ij->i", risks[rows], correlation.times(risks[rows]))
        deviations = np.sqrt(np.maximum(variances, 1e-300))
        noise = np.einsum("ij,ij->i", risks, shocks) / deviations * (variances > 1e-300)
        after = self.process.moved(date, factors, sigma, shocks)
        return after, noise, deviations / (means @ self.weights)
