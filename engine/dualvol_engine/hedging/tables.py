"""Policies that are tables in the date, the contract's state and the underlying's level.

A dynamic programme on a mesh finds one in milliseconds, and one pass forward gives all its
payoffs. Whatever the mesh gets wrong, a table is a feasible policy, so simulating it gives a bound.
"""

import functools
from typing import Any

import numpy as np

from dualvol_engine.contracts.hedges import with_hedges
from dualvol_engine.hedging.mesh import Event, Mesh, act, events_on, first_states, slots_of
from dualvol_engine.hedging.oracle import Oracle, Position
from dualvol_engine.hedging.stand_in import StandIn
from dualvol_engine.hedging.stencils import (
    Choices,
    Stencils,
    expect_and_hedge,
    stencils_for,
    step_back,
    step_forward,
)
from dualvol_engine.numerics.arrays import Floats, Ints

_PATHS = (40, 2**15), (200, 2**14), (np.inf, 2**13)  # by the most factors: more make a path dearer
_TIE = 1e-13  # of the largest value


class TableOracle(Oracle):
    stages = 1
    quick = True

    def __init__(self, stand_in: StandIn) -> None:
        self.stand_in = stand_in
        self.mesh = Mesh(stand_in)
        self.steps = stand_in.schedule.steps
        self.size = 1 + len(with_hedges(stand_in.schedule.contract).hedges)
        self.paths = next(paths for most, paths in _PATHS if len(stand_in.start) <= most)
        self.block = min(self.paths // 4, 2**21 // self.steps)

    def __reduce__(self) -> tuple[Any, ...]:
        return TableOracle, (self.stand_in,)

    @functools.cached_property
    def events(self) -> dict[int, Event]:
        return dict(events_on(self.stand_in, self.mesh))

    @functools.cached_property
    def stencils(self) -> list[Stencils]:
        mesh = self.mesh
        pairs = zip(mesh.means, mesh.deviations, strict=True)
        return [stencils_for(*each, mesh.size, mesh.lognormal) for each in pairs]

    @functools.cached_property
    def _taps(self) -> int:
        return max(each.weights.shape[1] for each in self.stencils)

    def _scratch(self) -> Floats:
        return np.empty((2, self.mesh.nodes + self._taps))

    def _table(self, policy: Position) -> list[Choices]:
        """The control on each date, (slot, node)."""
        nodes = self.mesh.nodes
        weights = policy.weights
        scratch = self._scratch()
        table = []
        values = np.zeros((len(self.events[self.steps].states), nodes))
        for date in range(self.steps, 0, -1):
            if event := self.events.get(date):
                values = event.cash @ weights[event.columns] + event.moves @ values.ravel()
                values = values.reshape(-1, nodes)
                tie = _TIE * np.abs(values).max()
            table.append(np.zeros(values.shape, np.int8))
            step_back(*self.stencils[date - 1][:2], tie, values, scratch, table[-1])
        return table[::-1]

    def respond(self, policy: Position, rng: np.random.Generator) -> Floats:
        table = self._table(policy)
        scratch = self._scratch()
        means = np.zeros(self.size)
        masses = np.eye(1, self.mesh.nodes, self.mesh.start)
        for date in range(self.steps + 1):
            if event := self.events.get(date):
                means[event.columns] += masses.ravel() @ event.cash
                masses = (event.moves.T @ masses.ravel()).reshape(-1, self.mesh.nodes)
            if date < self.steps:
                step_forward(*self.stencils[date][:2], masses, scratch, table[date])
        return means

    def sample(self, policy: Position, rng: np.random.Generator, paths: int) -> Floats:
        """Each payoff's martingale comes from its own value on the mesh, under the policy."""
        table = self._table(policy)
        totals, visits = self._follow(table, rng, paths)
        next_values = np.zeros((self.events[self.steps].moves.shape[1], self.size))
        cubics = np.full((max(each.size for each in table), 3, self.size), np.nan)
        for date in range(self.steps, 0, -1):
            if event := self.events.get(date):
                next_values = event.moves @ next_values
                next_values[:, event.columns] += event.cash
            values = np.empty_like(next_values)
            places, terms = visits[date - 1]
            stencils = self.stencils[date - 1]
            expect_and_hedge(
                stencils, table[date - 1], next_values, places, terms, cubics, values, totals
            )
            next_values = values
        return totals

    def _follow(
        self, table: list[Choices], rng: np.random.Generator, paths: int
    ) -> tuple[Floats, list[tuple[Ints, Floats]]]:
        """The payoffs and, for each step, the paths' places and the centred powers of their
        moves."""
        stand_in = self.stand_in
        mesh = self.mesh
        totals = np.zeros((paths, self.size))
        visits = []
        factors = np.tile(stand_in.start, (paths, 1))
        states = first_states(stand_in, paths)
        slots = np.zeros(paths, np.int64)
        for date in range(self.steps + 1):
            if event := self.events.get(date):
                if date in stand_in.schedule.dividends:
                    factors = stand_in.process.ex_dividend(date, factors)
                cash, _, states = act(stand_in, date, factors @ stand_in.weights, states)
                totals[:, event.columns] += cash
                slots = slots_of(states, event.states)
            if date == self.steps:
                break
            positions = mesh.positions(date, factors @ stand_in.weights)
            nodes = np.rint(positions).astype(np.int64)
            places = slots * mesh.nodes + nodes
            controls = table[date].ravel()[places].astype(np.int64)
            factors, noise, vols = stand_in.step(date, factors, controls, rng)
            mean = positions - nodes + mesh.means[date, controls]
            deviation = vols * (mesh.units[date] / mesh.size)
            move = deviation * noise
            variance = deviation**2 * (noise != 0)
            square = move**2 - variance
            cube = move**2 * move + 3 * mean * (square + mean * move)
            visits.append((places, np.column_stack([move, square + 2 * mean * move, cube])))
        return totals, visits
