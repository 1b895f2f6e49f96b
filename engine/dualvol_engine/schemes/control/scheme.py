"""The four passes for the general problem of the paper's section 2.2, on Euler steps."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.control.system import System
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.loops import SteppedScheme
from dualvol_engine.schemes.recipe import Paths, Recipe
from dualvol_engine.schemes.sampled.basis import bases_for
from dualvol_engine.schemes.sampled.cubature import Cubature
from dualvol_engine.schemes.sampled.expectation import (
    FINE_STEPS,
    Integrator,
    Value,
    expect,
    take_step,
)
from dualvol_engine.schemes.stepper import Shocks, Step, scattered_in_box
from dualvol_engine.schemes.training import CONTROL

_PILOT_PATHS = 4096
_ZOOMS = 4  # each halves the spacing of the net around its best point


class ControlScheme(SteppedScheme):
    passive = False
    grid_errs_both_ways = True

    def __init__(self, system: System, times: Floats, design: Design, spans: int | None) -> None:
        self.system, self.times, self.spot = system, times, system.start
        self.state_names = [f"state {j + 1}" for j in range(len(system.start))]
        self.fence_shares = np.full(len(system.start), 1 / len(system.start))
        pilot = self.simulate(np.random.default_rng(0), _PILOT_PATHS)
        self.design, bases = design, bases_for(design, map(system.features, pilot), spans)
        self.bases, self.integrator = bases, Integrator(Cubature(system.noise_size, 8, 8))
        self.noise_size = self.integrator.noise_size
        self.coefficient_count = max(basis.size for basis in bases)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Louder noise than the system's, under random controls that change now and then."""
        system, amplitudes = self.system, CONTROL.amplitudes(rng, paths, 1)
        states, controls = self.starts(paths), rng.choice(system.net, paths)
        history = np.empty((self.steps, *states.shape))
        for date in range(-int(np.ceil(CONTROL.head_start * self.steps)), self.steps):
            now = max(date, 0)
            history[now] = states
            changing = rng.random(paths) < 2 / self.steps
            controls[changing] = rng.choice(system.net, changing.sum())
            mean, loadings = system.euler(*self._interval(now), states, controls)
            normals = amplitudes * rng.standard_normal((paths, system.noise_size))
            states = mean + np.einsum("nij,nj->ni", loadings, normals)
        return history

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.integrator.noise(rng, paths, self.steps)

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        targets = self.choose(date, self.fitted(date + 1, later), states)[1]
        return self.bases[date].equations(self.system.features(states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return self.bases[date].solve(equations).padded(self.coefficient_count)

    def fitted(self, date: int, coefficients: Floats | None) -> Value:
        if coefficients is None:
            return self.payoff
        basis = self.bases[date]
        return lambda states: basis.evaluate(
            coefficients[: basis.size], self.system.features(states)
        )

    def value(self, date: int, fitted: Value, states: Floats) -> Floats:
        return fitted(states)

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return spots, np.ones(len(spots))

    def payoff(self, states: Floats) -> Floats:
        return self.system.payoff(states)

    def observed(self, date: int, states: Floats) -> Floats:
        return self.system.features(states)[:, 0]

    def choose(
        self, date: int, later: Value, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        net, spacing, rows = self.system.net, self.system.spacing, np.arange(len(states))
        options = np.broadcast_to(net, (len(states), *net.shape))
        values = self.worth(date, later, states, options)
        controls, values = options[rows, values.argmax(axis=1)], values.max(axis=1)
        if spacing is None:
            return controls, values
        for zoom, axis in itertools.product(range(1, _ZOOMS + 1), np.diag(spacing)):
            options = controls[:, None] + np.array([axis, -axis]) / 2**zoom
            options = np.clip(options, net.min(axis=0), net.max(axis=0))
            tried = self.worth(date, later, states, options)
            better = tried.max(axis=1) > values
            controls[better] = options[rows, tried.argmax(axis=1)][better]
            values[better] = tried.max(axis=1)[better]
        return controls, values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        net = self.system.net
        return np.hstack([chosen[:, None], np.broadcast_to(net, (len(states), *net.shape))])

    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
        net = self.system.net
        if self.system.spacing is None:
            return np.zeros_like(chosen) + rng.choice(net, chosen.shape[1])
        return scattered_in_box(rng, chosen, net.min(axis=0), net.max(axis=0))

    def moved(self, date: int, states: Floats, controls: Floats, normals: Floats) -> Floats:
        mean, loadings = self.system.euler(*self._interval(date), *_pairs(states, controls))
        loadings = loadings.reshape(*controls.shape[:2], *loadings.shape[1:])
        return mean.reshape(*controls.shape[:2], 1, -1) + normals[:, None] @ loadings.swapaxes(2, 3)

    def terms(self, date: int, states: Floats, controls: Floats) -> tuple[Floats, Floats]:
        """The step's rewards and discount factors, (n, option)."""
        (time, length), pairs = self._interval(date), _pairs(states, controls)
        rewards = length * self.system.reward(time, *pairs)
        discounts = np.exp(-length * self.system.discount(time, *pairs))
        return rewards.reshape(len(states), -1), discounts.reshape(len(states), -1)

    def worth(self, date: int, later: Value, states: Floats, controls: Floats) -> Floats:
        """The value of each control, (n, option), by the fixed rule."""
        rewards, discounts = self.terms(date, states, controls)
        rule = self.integrator.fixed_rule(date, date >= self.steps - FINE_STEPS)
        return rewards + discounts * expect(
            later, partial(self.moved, date), states, controls, rule
        )

    def advance(
        self, date: int, later: Value, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        (rewards, discounts), move = self.terms(date, states, controls), partial(self.moved, date)
        if self.system.hedge is None:
            rule = self.integrator.random_rule(noise, date >= self.steps - FINE_STEPS)
            normals = noise[:, : self.system.noise_size]
            after, increments = take_step(later, move, states, controls, normals, rule)
        else:
            normals = noise[:, None, : self.system.noise_size]
            after, means = (
                move(states, controls, each)[:, :, 0] for each in (normals, 0 * normals)
            )
            increments = np.einsum(
                "nki,ni->nk", after - means, self.system.hedge(self.times[date], states)
            )
        return Step(after, rewards - discounts * increments, discounts)

    def shocks(self, date: int, states: Floats, controls: Floats, noise: Floats) -> Shocks:
        """Of each entry of the state."""
        loadings = self.system.euler(*self._interval(date), states, controls)[1]
        return Shocks.of(loadings, noise[:, : self.system.noise_size])

    def _interval(self, date: int) -> tuple[float, float]:
        return float(self.times[date]), float(self.times[date + 1] - self.times[date])


def _pairs(states: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """A row for each state and each of its options."""
    return np.repeat(states, controls.shape[1], axis=0), controls.reshape(-1, controls.shape[2])


def control_recipe(system: System, spans: int | None) -> Recipe[ControlScheme]:
    simple = system.features(system.start[None]).shape[1] == 1
    return Recipe(
        partial(ControlScheme, system, spans=spans),
        lambda steps: np.linspace(0, system.maturity, steps + 1),
        steps=64,
        time_step_bias=True,
        state_size=len(system.start),
        date_bytes=8 * _PILOT_PATHS * len(system.start),
        training=Paths(4096 if simple else 8192, 2048),
        policy=Paths(2048, 512),
        dual=Paths(256, 64),
    )
