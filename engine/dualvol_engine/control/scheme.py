"""The four passes for the general problem of the paper's section 2.2, on Euler steps."""

import itertools
from functools import partial

import numpy as np

from dualvol_engine.control.basis import basis_for
from dualvol_engine.control.cubature import fixed_rule, random_rule, spare_normals
from dualvol_engine.control.system import System
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_dense
from dualvol_engine.recipe import Paths, Recipe
from dualvol_engine.search.beam import Step
from dualvol_engine.stepped import SteppedScheme

_PILOT_PATHS = 4096
_HEAD_START = 0.3  # of the steps: training paths take this many before today
_AMPLITUDES = 0.8, 1.6  # of the training noise
_ZOOMS = 4  # each halves the spacing of the net around its best point
_EVALUATIONS = 2**19  # of the value function at a time


class ControlScheme(SteppedScheme):
    """`fitted` values are rows of coefficients, or None for the payoff."""

    passive = False
    grid_errs_both_ways = True

    def __init__(self, system: System, times: Floats, spans: int | None) -> None:
        self.system, self.times, self.spot = system, times, system.start
        self.state_names = [f"state {j + 1}" for j in range(len(system.start))]
        self.noise_size = system.noise_size + spare_normals(system.noise_size)
        pilot = self.simulate(np.random.default_rng(0), _PILOT_PATHS)
        self.bases = [basis_for(system.features(states), spans) for states in pilot]
        self.coefficient_count = self.bases[0].size

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Louder noise than the system's, under random controls that change now and then."""
        system, amplitudes = self.system, rng.uniform(*_AMPLITUDES, (paths, 1))
        states, controls = self.starts(paths), rng.choice(system.net, paths)
        history = np.empty((self.steps, *states.shape))
        for date in range(-int(np.ceil(_HEAD_START * self.steps)), self.steps):
            now = max(date, 0)
            history[now] = states
            changing = rng.random(paths) < 2 / self.steps
            controls[changing] = rng.choice(system.net, changing.sum())
            mean, loadings = system.euler(*self._interval(now), states, controls)
            normals = amplitudes * rng.standard_normal((paths, system.noise_size))
            states = mean + np.einsum("nij,nj->ni", loadings, normals)
        return history

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        return self.bases[date].equations(self.system.features(states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return solve_dense(equations, self.bases[date].penalty())

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return spots, np.ones(len(spots))

    def fitted(self, date: int, coefficients: Floats | None) -> Floats | None:
        return coefficients

    def value(self, date: int, fitted: Floats | None, states: Floats) -> Floats:
        if fitted is None:
            return self.payoff(states)
        return self.bases[date].evaluate(fitted, self.system.features(states))

    def payoff(self, states: Floats) -> Floats:
        return self.system.payoff(states)

    def observed(self, date: int, states: Floats) -> Floats:
        return self.system.features(states)[:, 0]

    def choose(self, date: int, later: Floats | None, states: Floats) -> tuple[Floats, Floats]:
        net, spacing, rows = self.system.net, self.system.spacing, np.arange(len(states))
        options = np.broadcast_to(net, (len(states), *net.shape))
        values = self._worth(date, later, states, options)
        controls, values = options[rows, values.argmax(axis=1)], values.max(axis=1)
        if spacing is None:
            return controls, values
        for zoom, axis in itertools.product(range(1, _ZOOMS + 1), np.diag(spacing)):
            options = controls[:, None] + np.array([axis, -axis]) / 2**zoom
            options = np.clip(options, net.min(axis=0), net.max(axis=0))
            tried = self._worth(date, later, states, options)
            better = tried.max(axis=1) > values
            controls[better] = options[rows, tried.argmax(axis=1)][better]
            values[better] = tried.max(axis=1)[better]
        return controls, values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        net = self.system.net
        return np.hstack([chosen[:, None], np.broadcast_to(net, (len(states), *net.shape))])

    def advance(
        self, date: int, later: Floats | None, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        system, size, shape = self.system, self.system.noise_size, controls.shape[:2]
        mean, loadings, rewards, discounts = self._step(date, states, controls)
        shocks = np.einsum("nkij,nj->nki", loadings, noise[:, :size])
        after = mean + shocks
        if system.hedge is not None:
            increments = np.einsum("nki,ni->nk", shocks, system.hedge(self.times[date], states))
        else:
            rule = random_rule(noise[:, size:], size)
            increments = self.value(date + 1, later, after.reshape(-1, after.shape[2]))
            increments = increments.reshape(shape) - self._expect(
                date, later, mean, loadings, *rule
            )
        return Step(after, rewards - discounts * increments, discounts)

    def _interval(self, date: int) -> tuple[float, float]:
        return float(self.times[date]), float(self.times[date + 1] - self.times[date])

    def _step(self, date: int, states: Floats, controls: Floats) -> tuple[Floats, ...]:
        """Means, loadings, rewards and discounts, each (n, option, ...)."""
        (time, length), shape = self._interval(date), controls.shape[:2]
        pairs = np.repeat(states, shape[1], axis=0), controls.reshape(-1, controls.shape[2])
        parts = (
            *self.system.euler(time, length, *pairs),
            length * self.system.reward(time, *pairs),
            np.exp(-length * self.system.discount(time, *pairs)),
        )
        return tuple(part.reshape(*shape, *part.shape[1:]) for part in parts)

    def _worth(self, date: int, later: Floats | None, states: Floats, controls: Floats) -> Floats:
        mean, loadings, rewards, discounts = self._step(date, states, controls)
        rule = fixed_rule(self.system.noise_size)
        return rewards + discounts * self._expect(date, later, mean, loadings, *rule)

    def _expect(
        self,
        date: int,
        later: Floats | None,
        mean: Floats,
        loadings: Floats,
        nodes: Floats,
        weights: Floats,
    ) -> Floats:
        count, options, size = mean.shape
        nodes = np.pad(nodes, [(0, 0), (1, 0), (0, 0)])  # the centre comes first
        nodes = np.broadcast_to(nodes, (count, *nodes.shape[1:])).transpose(0, 2, 1)
        values = np.empty((count, options, nodes.shape[2]))
        batch = max(_EVALUATIONS // values[0].size, 1)
        for start in range(0, count, batch):
            rows = slice(start, start + batch)
            points = mean[rows, :, None] + (loadings[rows] @ nodes[rows, None]).swapaxes(2, 3)
            found = self.value(date + 1, later, points.reshape(-1, size))
            values[rows] = found.reshape(points.shape[:3])
        centre = values[..., :1]
        return centre[..., 0] + np.sum((values[..., 1:] - centre) * weights[:, None], axis=2)


def control_recipe(system: System, spans: int | None) -> Recipe[ControlScheme]:
    simple = system.features(system.start[None]).shape[1] == 1
    return Recipe(
        partial(ControlScheme, system, spans=spans),
        lambda steps: np.linspace(0, system.maturity, steps + 1),
        steps=64,
        loses_to_grid=True,
        state_size=len(system.start),
        date_bytes=8 * _PILOT_PATHS * len(system.start),
        training=Paths(4096 if simple else 8192, 2048),
        policy=Paths(2048, 512),
        dual=Paths(256, 64),
    )
