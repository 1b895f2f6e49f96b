"""ΔM = f(X′) less an unbiased random cubature of it, for any value function f."""

import copy
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import numpy as np

from dualvol_engine.bases.basis import Basis, ValueFunction
from dualvol_engine.martingales.cubature.expectation import Integrator, Move, expect
from dualvol_engine.martingales.cubature.jumps import Jumps
from dualvol_engine.martingales.cubature.lattice import LatticeIntegrator
from dualvol_engine.martingales.cubature.rules import Cubature
from dualvol_engine.martingales.cubature.taylor import TaylorMartingale
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.log_prices.moves import FEW_ASSETS
from dualvol_engine.processes.log_prices.process import LogPriceProcess
from dualvol_engine.trades.needs import Need

_ROUGH = 0.6  # a step's most variance, over the least that is then left before the next kink


class CubatureMartingale(Martingale):
    """A `rough` step can end near a kink of the value, and gets a finer rule."""

    sketched = False  # if so, its steps take the fixed rule

    def __init__(self, moves: Sequence[Move], integrator: Integrator, rough: list[bool]) -> None:
        self.moves = moves
        self.integrator = integrator
        self.rough = rough

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.integrator.noise(rng, paths, len(self.moves))

    def step(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        if self.sketched:
            rule = self.integrator.fixed_rule(date, self.rough[date])
        else:
            rule = self.integrator.random_rule(noise, self.rough[date])
        after = self.moves[date](states, choices, noise[:, None, : self.integrator.size])[:, :, 0]
        values = next_value(after.reshape(-1, after.shape[2])).reshape(after.shape[:2])
        increments = values - expect(next_value, self.moves[date], states, choices, rule)
        return after, self._correction(date, next_value, states, choices, rule) - increments

    def expectation(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Floats:
        """(n, option), by a fixed rule, for decisions."""
        rule = self.integrator.fixed_rule(date, self.rough[date])
        means = expect(next_value, self.moves[date], states, choices, rule)
        return means + self._correction(date, next_value, states, choices, rule)

    def _correction(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, rule: Floats
    ) -> Floats | float:
        """A control variate, to add to the rule's expectation."""
        return 0.0


class StarMartingale(CubatureMartingale):
    """For log prices, by randomly turned stars."""

    needs: ClassVar[Sequence[Need]] = ()

    def __init__(self, process: LogPriceProcess, basis: Basis) -> None:
        self.process = process
        schedule = process.schedule
        contract = schedule.contract
        self.jumps: dict[int, Jumps] = {}
        if contract.jumps and contract.underlying.is_rainbow and process.assets <= FEW_ASSETS:
            self.jumps = {date: Jumps(schedule, date) for date in schedule.own_times}
        super().__init__(process.movers, self._integrator(), _rough_steps(process))

    def for_substeps(self) -> Martingale:
        return TaylorMartingale(self.process)

    def _integrator(self) -> Integrator:
        trade = self.process.trade
        assets = self.process.assets
        if self.process.uncontrolled and not trade.contract.watches:
            # Its steps are few and long, and get many nodes.
            return Integrator(Cubature(assets, random_nodes=512, fixed_nodes=96))
        smooth = not trade.contract.reads_assets and not trade.acts_early
        # Jumps make many steps rough, but their control variate leaves the rule less to do.
        cubature = Cubature(assets, random_nodes=16, fixed_nodes=12, smooth=smooth)
        return Integrator(cubature, fine_nodes=100 if self.jumps else 256)

    def _correction(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, rule: Floats
    ) -> Floats | float:
        if date + 1 not in self.jumps:
            return 0.0
        mover = self.process.movers[date]
        return self.jumps[date + 1].missed(next_value, mover, states, choices, rule)


class LatticeMartingale(StarMartingale):
    """By a randomly shifted lattice, for a value that curves sharply within one step."""

    needs = (Need("two or three assets", lambda trade: trade.market.assets in (2, 3)),)

    def _integrator(self) -> Integrator:
        return LatticeIntegrator(self.process.assets)

    def sketch(self) -> Self:
        """In space the fixed rule has a sixth of the nodes. In the plane it saves nothing."""
        if self.process.assets == 2:
            return self
        twin = copy.copy(self)
        twin.sketched = True
        return twin


def _rough_steps(process: LogPriceProcess) -> list[bool]:
    lengths = np.diff(process.times)
    periods = process.periods
    sharp = filter(process.schedule.is_sharp, process.schedule.own_times)
    kinks = np.array(sorted({*sharp, process.steps}))
    following = kinks[np.searchsorted(kinks, np.arange(process.steps), side="right")]
    most = lengths * [np.sum(each.vol_max**2) for each in periods]
    least = lengths * [np.sum(np.maximum(each.vol_min, each.vol_max / 3) ** 2) for each in periods]
    totals = np.append(0, np.cumsum(least))
    return list(map(bool, most > _ROUGH * (totals[following] - totals[1:])))
