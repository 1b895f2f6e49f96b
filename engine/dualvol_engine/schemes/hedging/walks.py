"""An underlying under a few feasible controls: how it moves roughly, and how it moves exactly."""

from abc import ABC, abstractmethod

import numpy as np

from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.noise import normals
from dualvol_engine.schemes.basket.correlations import matrices_for
from dualvol_engine.schemes.basket.setup import extreme_starts
from dualvol_engine.schemes.one_factor.frontier import Frontier, Frontiers
from dualvol_engine.schemes.one_factor.policy import Moves, moves_on
from dualvol_engine.schemes.one_factor.reduction import Reduction, reduce_trade
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.trade import Trade

_ACROSS_A_BAND, _AROUND_A_POLYGON = 4, 8  # controls


class Walk(ABC):
    """A state is (n, factor). `moves` and `drops` are those of a one-factor stand-in."""

    schedule: Schedule
    moves: Moves
    drops: Floats  # (date,)
    start: Floats  # (factor,)
    weights: Floats  # of the factors in the underlying

    @abstractmethod
    def ex_dividend(self, date: int, states: Floats) -> Floats: ...

    @abstractmethod
    def step(
        self, date: int, states: Floats, controls: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """The next states, a standard normal that drives the underlying, and its volatility."""


def walk_of(trade: Trade, times: Floats) -> Walk | None:
    """None unless the underlying's level says nearly all about how it can move."""
    contract, reduction = trade.contract, reduce_trade(trade)
    if reduction is not None:
        return ReducedWalk(trade, times, reduction)
    long_only = contract.underlying.kind == "basket" and contract.underlying.weights.min() >= 0
    return BasketWalk(trade, times) if long_only and not contract.reads_assets else None


class ReducedWalk(Walk):
    """The stand-in is exact."""

    def __init__(self, trade: Trade, times: Floats, reduction: Reduction) -> None:
        market, frontiers = trade.market, Frontiers(reduction)
        self.schedule = Schedule(trade, times, np.array([reduction.discount(t) for t in times]))
        periods, self.drops = market.steps(times), np.zeros(len(times))
        carries = np.array([reduction.carry(period) for period in periods])
        rates = [_a_few(frontiers.of(period)) for period in periods]
        self.moves = moves_on(times, carries, rates, market.lognormal)
        for date, amounts in self.schedule.dividends.items():
            self.drops[date] = reduction.drop(amounts)
        self.start, self.weights = np.array([reduction.underlying(market.spot)]), np.ones(1)

    def ex_dividend(self, date: int, states: Floats) -> Floats:
        return ex_dividend(states, self.drops[date], self.moves.lognormal)

    def step(
        self, date: int, states: Floats, controls: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        moves, noise = self.moves, normals(rng, 1, len(states))[0]
        means = states[:, 0] * np.exp(moves.growth[date] * moves.lengths[date])[controls]
        vols = moves.vols[date, controls]
        spread = vols * moves.roots[date]
        if moves.lognormal:
            return (means * np.exp(spread * (noise - spread / 2)))[:, None], noise, vols
        return (means + spread * noise)[:, None], noise, vols


def _a_few(frontier: Frontier) -> Floats:
    """The rates of controls across the band or, if the growth varies too, around the polygon."""
    rates, vols = frontier.rates, np.sqrt(np.maximum(frontier.rates[:, 1], 0))
    if np.ptp(rates[:, 0]) <= 1e-9 * rates[:, 1].max():
        aims = np.linspace(vols.min(), vols.max(), _ACROSS_A_BAND)
        return np.asarray(rates[np.unique(np.abs(vols[:, None] - aims).argmin(axis=0))])
    angles = np.linspace(0, 2 * np.pi, 4 * _AROUND_A_POLYGON, endpoint=False)
    scaled = rates / np.maximum(np.ptp(rates, axis=0), 1e-300)
    furthest = (scaled @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)
    middle = np.abs(vols - (vols.min() + vols.max()) / 2).argmin()
    for stride in (1, 2, 4):
        kept = np.unique([*furthest[::stride], middle])
        if len(kept) <= _AROUND_A_POLYGON + 1:
            break
    return np.asarray(rates[kept])


class BasketWalk(Walk):
    """The controls go from the calmest to the wildest. The stand-in keeps today's weights."""

    def __init__(self, trade: Trade, times: Floats) -> None:
        market, self.schedule = trade.market, Schedule(trade, times)
        self.start, self.weights = market.spot, trade.contract.underlying.weights
        self.held, periods = self.weights * self.start, market.steps(times)
        self.correlations = matrices_for(trade.overall, self.held).correlations
        self.scenarios = np.repeat([0, len(self.correlations) - 1], _ACROSS_A_BAND // 2)
        controls = {id(each): each for each in periods}
        found = {key: self._controls(period) for key, period in controls.items()}
        self.sigmas, rates = zip(*(found[id(period)] for period in periods), strict=True)
        self.growth = np.exp(np.diff(times)[:, None] * [period.carry for period in periods])
        forwards = np.vstack([np.ones(market.assets), np.cumprod(self.growth, axis=0)]) @ self.held
        self.moves = moves_on(times, np.diff(np.log(forwards)) / np.diff(times), rates, True)
        self.drops = np.zeros(len(times))
        for date, amounts in self.schedule.dividends.items():
            self.drops[date] = self.weights @ amounts

    def _controls(self, period: Period) -> tuple[Floats, Floats]:
        starts = extreme_starts(period, self.correlations, self.held, self.schedule.times[-1])[0]
        sigmas = np.linspace(starts.sigma[0], starts.sigma[-1], _ACROSS_A_BAND)
        risks = zip(sigmas * self.held / self.held.sum(), self.scenarios, strict=True)
        return sigmas, np.array([[0, own @ self.correlations[k].times(own)] for own, k in risks])

    def ex_dividend(self, date: int, states: Floats) -> Floats:
        return ex_dividend(states, self.schedule.dividends[date], True)

    def step(
        self, date: int, states: Floats, controls: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        means, sigma = states * self.growth[date], self.sigmas[date][controls]
        shocks, risks = normals(rng, *states.shape), means * self.weights * sigma
        variances, alone = np.empty(len(states)), len(self.correlations) == 1
        for scenario in set(self.scenarios):
            rows = slice(None) if alone else self.scenarios[controls] == scenario
            correlation = self.correlations[scenario]
            shocks[rows] = correlation.mix(shocks[rows])
            variances[rows] = np.einsum("ij,ij->i", risks[rows], correlation.times(risks[rows]))
        deviations = np.sqrt(np.maximum(variances, 1e-300))
        noise = np.einsum("ij,ij->i", risks, shocks) / deviations * (variances > 1e-300)
        sigma *= self.moves.roots[date]
        after = means * np.exp(sigma * (shocks - sigma / 2))
        return after, noise, deviations / (means @ self.weights)
