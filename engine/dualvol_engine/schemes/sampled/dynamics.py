"""Lognormal assets with any contract on all their prices. The factors are the log prices."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from dualvol_engine.contracts.contract import Contract, Prices
from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.dynamics import Dynamics
from dualvol_engine.schemes.running.slots import Slots
from dualvol_engine.schemes.sampled.ascent import Ascent
from dualvol_engine.schemes.sampled.bases import choose_bases, is_gridded
from dualvol_engine.schemes.sampled.correlations import Correlations
from dualvol_engine.schemes.sampled.cubature import Cubature
from dualvol_engine.schemes.sampled.expectation import (
    Integrator,
    Value,
    expect,
    take_step,
)
from dualvol_engine.schemes.sampled.grid import Grid
from dualvol_engine.schemes.sampled.hamiltonian import best_controls
from dualvol_engine.schemes.sampled.jumps import Jumps
from dualvol_engine.schemes.sampled.lattice import LatticeIntegrator
from dualvol_engine.schemes.sampled.moves import FEW_ASSETS, Mover
from dualvol_engine.schemes.sampled.rainbow import RainbowFeatures
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.stepper import Shocks, Step, scattered_in_box
from dualvol_engine.schemes.trade import Trade
from dualvol_engine.schemes.training import SAMPLED

_ALL_CORNERS = 2  # up to this many assets, every corner of the box is tried
_ROUGH = 0.6
_BUMP = 1e-3  # of a volatility
_LEAST_SPREAD = 0.1  # of the highest volatility: training moves even an asset that has none


def most_slot_nodes(contract: Contract) -> int:
    """For each entry of a running state that takes a few values. Each costs a whole basis."""
    return 2 if contract.linear_in_state else 3


class SampledDynamics(Dynamics):
    """A control is the volatilities, and then a choice of correlation. Steps are exact."""

    holds_corners = False

    def __init__(self, trade: Trade, times: Floats, design: Design, spans: int | None) -> None:
        market, contract, self.overall = trade.market, trade.contract, trade.overall
        self.schedule, self.design, self.spot = Schedule(trade, times), design, market.spot
        self.assets, self.periods = market.assets, market.steps(times)
        self.passive, self.still = not self.overall.uncertain, not np.any(self.overall.vol_max)
        self.factor_names = [f"log asset {j + 1}" for j in range(market.assets)]
        self.correlations = Correlations(self.overall)
        self.fence_shares = np.full(2 * self.assets + 1, 1 / (2 * self.assets + 1))
        self.corners = [self._corners(period) for period in self.periods]
        # Hedges cancel most of the gamma, so the Hamiltonian no longer ranks the controls. On a
        # hedged best-of two at 32 steps, confirming them takes the gap from 4% to 0.3%.
        self.confirms = contract.core is not contract and self.assets <= _ALL_CORNERS
        lengths, dates = np.diff(times), range(self.steps)
        self.movers = [Mover(self.periods[d], lengths[d], self.correlations) for d in dates]
        self.rough = self._rough_steps()
        self.jumps = dict[int, Jumps]()
        if contract.jumps and contract.underlying.is_rainbow and self.assets <= FEW_ASSETS:
            self.jumps = {date: Jumps(self.schedule, date) for date in self.schedule.own_times}
        self.integrator, self.slots = self._integrator(trade), list[Slots]()
        self.noise_size = self.integrator.noise_size
        if contract.possible_states(0.0) is not None:
            after = (contract.possible_states(self.schedule.time(d + 1)) for d in dates)
            nodes = design.keep_rows(
                "state_nodes",
                lambda: (Slots.row(each or [], most_slot_nodes(contract)) for each in after),
            )
            self.slots = list(map(Slots, nodes))
        self.bases, self.features = choose_bases(
            self.schedule,
            design,
            spans,
            self.slots,
            lambda paths: self.wander(np.random.default_rng(0), paths),
            self.correlations.matrices,
        )
        self.coefficient_count = max(basis.size for basis in self.bases)

    def _rough_steps(self) -> list[bool]:
        """Those whose variance can be large beside the least that is then left before a corner."""
        lengths, following = (
            np.diff(self.times),
            list(map(self.schedule.following, range(self.steps))),
        )
        wild = lengths * [np.sum(each.vol_max**2) for each in self.periods]
        calm = lengths * [np.sum(np.maximum(p.vol_min, p.vol_max / 3) ** 2) for p in self.periods]
        totals = np.append(0, np.cumsum(calm))
        return list(map(bool, wild > _ROUGH * (totals[following] - totals[1:])))

    def _integrator(self, trade: Trade) -> Integrator:
        if is_gridded(trade):
            return LatticeIntegrator(self.assets)
        if self.passive:  # with nothing to control, steps are few and long, and get many nodes
            return Integrator(Cubature(self.assets, 512, 96))
        smooth = not trade.contract.reads_assets and not trade.acts_early
        # Jumps make many steps rough, but their control variate leaves the rule less to do.
        return Integrator(Cubature(self.assets, 16, 12, smooth), 100 if self.jumps else 256)

    def _corners(self, period: Period) -> Floats:
        if self.assets <= _ALL_CORNERS:
            high = np.array(list(itertools.product([False, True], repeat=self.assets)))
        else:
            high = np.array([[False], [True]])
        sigmas = np.unique(np.where(high, period.vol_max, period.vol_min), axis=0)
        return np.array([[*s, *k] for s in sigmas for k in self.correlations.on_hand])

    def _features(self, date: int, states: Floats) -> Floats:
        if self.features is None:
            return states
        features = self.features(date, states)
        return np.hstack([features, states[:, self.assets :]]) if self.slots else features

    def prices(self, date: int, factors: Floats) -> Prices:
        underlying = self.schedule.contract.underlying
        if underlying.is_rainbow and not self.schedule.contract.reads_assets:
            logs = np.add(factors.T, np.log(underlying.weights)[:, None], order="C")
            return Prices(np.exp(getattr(logs, underlying.kind)(axis=0)))
        assets = np.exp(factors)
        return Prices(underlying.level(assets), assets)

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return np.log(ex_dividend(np.exp(factors), self.schedule.dividends[date], True))

    def observed(self, date: int, states: Floats) -> Floats:
        if self.schedule.contract.core.reads_assets and self.features is not None:
            return self._features(date, states)[:, 0]
        return self.prices(date, states[:, : self.assets]).underlying

    def wander(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Training states at each date, wider than any one model's. A few are far out together."""
        schedule, assets, amplitudes = self.schedule, self.assets, SAMPLED.amplitudes(rng, paths, 1)
        least, running = (
            _LEAST_SPREAD * self.overall.vol_max.max(),
            np.tile(schedule.contract.initial, (paths, 1)),
        )
        far = 0.5 * np.sqrt(self.times[-1]) * np.maximum(self.overall.vol_max, least)
        logs = np.log(self.spot) + far * amplitudes * rng.laplace(size=(paths, 1))
        lengths = np.diff(self.times[:-1], prepend=-SAMPLED.head_start * self.times[-1])
        for date, (period, length) in enumerate(
            zip([self.overall, *self.periods], lengths, strict=False)
        ):
            shocks = rng.standard_normal((paths, assets)) @ self.correlations.roots[0]
            shocks = 0.9 * shocks + 0.45 * rng.standard_normal((paths, assets))
            vols = amplitudes * np.maximum(period.vol_max, least)
            logs = logs + vols * np.sqrt(length) * shocks + period.carry * length * (date > 0)
            if (
                date in schedule.dividends
            ):  # none is left so far down that it would stretch the basis
                logs = np.maximum(self.ex_dividend(date, logs), logs - 3)
            if self.slots:
                running = self.slots[date].cycled(paths)
            elif running.size:
                running = schedule.act(date, None, self.prices(date, logs), running).state
            yield np.hstack([logs, running])

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        states = np.array(list(self.wander(rng, paths)))
        if isinstance(self.features, RainbowFeatures):
            for date, logs in enumerate(states[..., : self.assets]):
                logs[:] = self.features.gathered(date, logs, rng)
        return states

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.integrator.noise(rng, paths, self.steps)

    def fitting_states(self, date: int, states: Floats) -> Floats:
        basis = self.bases[date]
        return np.vstack([basis.points(), states]) if isinstance(basis, Grid) else states

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        return self.bases[date].equations(self._features(date, states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return self.bases[date].solve(equations).padded(self.coefficient_count)

    def fitted(self, date: int, coefficients: Floats | None) -> Floats | None:
        return None if coefficients is None else coefficients[: self.bases[date].size]

    def value(self, date: int, fitted: Floats, states: Floats) -> Floats:
        return self.bases[date].evaluate(fitted, self._features(date, states))

    def worth(self, date: int, later: Value, states: Floats, controls: Floats) -> Floats:
        rule = self.integrator.fixed_rule(date, self.rough[date])
        means = expect(later, self.movers[date], states, controls, rule)
        return means + self._missed(date, later, states, controls, rule)

    def advance(
        self, date: int, later: Value, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        rule, normals = (
            self.integrator.random_rule(noise, self.rough[date]),
            noise[:, : self.assets],
        )
        after, increments = take_step(later, self.movers[date], states, controls, normals, rule)
        gains = self._missed(date, later, states, controls, rule) - increments
        return Step(after, gains, np.ones_like(gains))

    def shocks(self, date: int, states: Floats, controls: Floats, noise: Floats) -> Shocks:
        """Of each log price, of their mean, and of each less the mean."""
        own = self.movers[date].loadings(controls[:, None])[:, 0]
        mean = own.mean(axis=1, keepdims=True)
        return Shocks.of(np.hstack([own, mean, own - mean]), noise[:, : self.assets])

    def _missed(
        self, date: int, later: Value, states: Floats, controls: Floats, rule: Floats
    ) -> Floats | float:
        if date + 1 not in self.jumps:
            return 0.0
        return self.jumps[date + 1].missed(later, self.movers[date], states, controls, rule)

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return np.log(spots), np.ones(len(spots))

    def vegas(self, date: int, later: Value, states: Floats, controls: Floats) -> Floats:
        bumped = np.repeat(controls[:, None], 1 + self.assets, axis=1)
        bumped[:, 1:, : self.assets] += _BUMP * np.eye(self.assets)
        worths = self.worth(date, later, states, bumped)
        return (worths[:, 1:] - worths[:, :1]) / _BUMP

    def surprises(
        self, date: int, factors: Floats, controls: Floats, after: Floats
    ) -> tuple[Floats, Floats]:
        return super().surprises(date, np.exp(factors), controls, np.exp(after))

    def reported(self, date: int, controls: Floats) -> Floats:
        return controls[..., : self.assets]

    def credits(self, controls: Floats) -> Floats:
        return controls[..., self.assets + 1]

    def choose(
        self, date: int, later: Value, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        if self.passive or self.assets <= FEW_ASSETS:
            controls = self._controls(date, later, states)
            values = self.worth(date, later, states, controls[:, None])[:, 0]
            return controls, values + self.credits(controls)
        search = Ascent(later, partial(self.worth, date, later), self.movers[date], 1 / self.steps)
        return search.best(
            states, self.corners[date], self.rough[date] or self.schedule.acts(date + 1)
        )

    def _controls(self, date: int, later: Value, states: Floats) -> Floats:
        if self.passive:
            return np.repeat(self.corners[date], len(states), axis=0)
        if self.assets > FEW_ASSETS:
            return self.choose(date, later, states)[0]
        corner = self.schedule.acts(date + 1)
        controls = best_controls(later, self.movers[date], states, corner, 1 / self.steps)
        return self._confirmed(date, later, states, controls) if self.confirms else controls

    def _confirmed(self, date: int, later: Value, states: Floats, controls: Floats) -> Floats:
        """The controls, or the corners of the box where the continuation value prefers them."""
        corners, rows = self.corners[date], np.arange(len(states))
        options = np.repeat(corners[None], len(states), axis=0)
        options[..., self.assets + 1] = self.credits(controls)[:, None]
        values = self.worth(date, later, states, options)
        best, most = options[rows, values.argmax(axis=1)], values.max(axis=1)
        rows = np.flatnonzero(np.any(options != controls[:, None], axis=2).all(axis=1))
        if len(rows):  # those that are no corner
            own = self.worth(date, later, states[rows], controls[rows, None])[:, 0]
            rows = rows[own > most[rows]]
            best[rows] = controls[rows]
        return best

    def decide(
        self, date: int, later: Value, states: Floats, tilts: Floats | None = None
    ) -> Floats:
        return self._controls(date, later, states)

    def followed(self, date: int, later: Value, states: Floats, noise: Floats) -> Floats:
        controls = self._controls(date, later, states)[:, None]
        return self.movers[date](states, controls, noise[:, None, : self.assets])[:, 0, 0]

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """The corners and, with many assets, the controls that push them all up or all down."""
        if self.passive:
            return chosen[:, None]
        market, assets, corners = self.periods[date], self.assets, len(self.corners[date])
        options = np.repeat(chosen[:, None], 1 + corners + 2 * (assets > _ALL_CORNERS), axis=1)
        options[:, 1 : 1 + corners] = self.corners[date]
        options[..., assets + 1] = self.credits(chosen)[:, None]
        if assets > _ALL_CORNERS:
            up = self.correlations.mix(chosen[:, None, assets:], noise[:, None, :assets])[:, 0] > 0
            options[:, -2:, :assets] = np.where(
                np.hstack([up, ~up]), market.vol_max, market.vol_min
            )
        return options

    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
        market, assets = self.periods[date], self.assets
        sigma = scattered_in_box(rng, chosen[..., :assets], market.vol_min, market.vol_max)
        return np.concatenate(
            [sigma, self.correlations.scattered(rng, chosen[..., assets:])], axis=2
        )
