"""What a process is. States are (n, state), and one step's noise is (n, noise)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.market.chosen import Chosen, always
from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule


class Process(Protocol):
    """A controlled Markov chain on a grid of times, and its set of controls."""

    times: Floats  # (date,)
    spot: Floats  # (asset,)
    uncontrolled: bool  # there is only one choice
    deterministic: bool  # no noise moves the state, as at expiry, so one path gives the exact value

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @abstractmethod
    def step(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Floats:
        """The next states, (n, option, state), under choices (n, option, entry)."""

    @abstractmethod
    def level(self, date: int, states: Floats) -> Floats:
        """(n,): the underlying."""

    @abstractmethod
    def reported(self, date: int, choices: Choices) -> Floats:
        """Choices as users read them: in a market, each asset's volatility."""

    @abstractmethod
    def candidates(self, date: int, noise: Floats, chosen: Choices) -> Choices:
        """(n, option, entry): what the dual's search should try. The first is `chosen`."""

    @abstractmethod
    def perturbed(self, date: int, rng: np.random.Generator, chosen: Choices) -> Choices:
        """Random choices from the whole set, some close to `chosen`, (path, n, entry).

        Every path gets the same draws, so none depends on the others in its batch.
        """


class MarketProcess(Process):
    """A state is some factors, and then the contract's running state, which a step leaves alone."""

    factor_names: Sequence[str]
    motion: Motion  # only if splines in the underlying can follow it
    # Only if a step's noise is jointly normal: what typically moves the underlying one deviation.
    driver: Floats | None = None

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.trade = schedule.trade
        self.times = schedule.times
        self.spot = self.trade.market.spot
        self.periods = self.trade.market.steps(self.times)
        self.overall = self.trade.overall
        self.uncontrolled = not self.overall.uncertain
        self.deterministic = not np.any(self.overall.vol_max)

    @abstractmethod
    def factors_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        """The factors for prices (n, asset), and what one unit of value is worth at each."""

    @abstractmethod
    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        """On a date that has a dividend."""

    @abstractmethod
    def correlation(self, date: int, choices: Choices) -> Chosen:
        """Of the assets, under choices (n, entry)."""

    def prices(self, date: int, factors: Floats) -> Prices:
        """What the contract sees."""
        return Prices(self.level(date, factors))

    def innovations(
        self, date: int, factors: Floats, choices: Choices, after: Floats
    ) -> tuple[Floats, Floats]:
        """The means after a step of the prices behind the factors, and those prices less them."""
        means = factors * self.trade.market.growth(*self.times[date : date + 2])
        return means, after - means

    # For levels that are watched between the dates. By default the factors are the assets' prices.

    @property
    def watched(self) -> Underlying:
        """The underlying, of the prices behind the factors."""
        return self.trade.contract.underlying

    def as_prices(self, factors: Floats) -> Floats:
        return factors

    def as_factors(self, prices: Floats) -> Floats:
        return prices

    def diffusion(self, date: int, choices: Choices) -> Diffusion:
        """Of those prices, under choices (n, entry)."""
        length = self.times[date + 1] - self.times[date]
        sigma = self.reported(date, choices)
        return Diffusion.of(self.periods[date], length, sigma, self.correlation(date, choices))

    def middle_diffusion(self, date: int, paths: int) -> Diffusion:
        """The same in the middle of the ranges."""
        period = self.periods[date]
        length = self.times[date + 1] - self.times[date]
        sigma = np.tile(period.vol_mid, (paths, 1))
        return Diffusion.of(period, length, sigma, always(period.correlation, paths))


@dataclass(frozen=True)
class Shocks:
    """A step's noise along some directions of the state, (n, direction).

    Given the state and the control, each must be exactly normal, with mean zero and its variance.
    """

    moves: Floats
    variances: Floats

    @classmethod
    def of(cls, loadings: Floats, normals: Floats) -> "Shocks":
        """From loadings (n, direction, noise) on independent standard normals (n, noise)."""
        moves = np.einsum("nkj,nj->nk", loadings, normals)
        return cls(moves, np.einsum("nkj,nkj->nk", loadings, loadings))

    def beside(self, other: "Shocks") -> "Shocks":
        moves = np.hstack([self.moves, other.moves])
        return Shocks(moves, np.hstack([self.variances, other.variances]))


def with_running_state(factors: Floats, states: Floats) -> Floats:
    """The factors after a step, (n, option, factor), and the running state from before it."""
    running = states[:, None, factors.shape[2] :]
    if not running.size:
        return factors
    return np.concatenate([factors, running.repeat(factors.shape[1], axis=1)], axis=2)


def perturbed_in_box(rng: np.random.Generator, around: Floats, low: Floats, high: Floats) -> Floats:
    """`around`, (path, n, entry), with a few or many of its entries drawn afresh."""
    n, size = around.shape[1:]
    shares = np.clip(rng.uniform(-0.5, 1.5, (n, size)), 0, 1)  # half of them at an end
    ranks = rng.random((n, size)).argsort(axis=1)
    changed = ranks < size ** rng.random((n, 1)) - 0.5
    return np.where(changed, low + shares * (high - low), around)
