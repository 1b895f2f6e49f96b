"""A policy that decides several times within each step of the grid that it was fitted on.

A held volatility is wrong for part of each step in which gamma changes sign. Deciding again on
substeps recovers most of that. The substeps are exact and their martingale has mean zero for any
value function, so the result is a true lower bound, however roughly the fits are interpolated.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.blend import blended
from dualvol_engine.bases.splines.remembered import remembered
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normals
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.steps.branches import Branches
from dualvol_engine.steps.trade import TradeStepper
from dualvol_engine.steps.walk import Values
from dualvol_engine.trades.time_grid import subdivided

# A decision looks this many times less far ahead than a whole step. A fit has a ripple where its
# control switches, which a shorter look would follow. In one factor, on 16 substeps, this leaves 7%
# to 12% of the step's loss, and a look of one substep leaves 8% to 17%.
_LOOKS = 4
# The finer policy is worth more than the fit, by nearly what the fit is worth more than one on half
# the steps. Adding this much of that to the martingale's value halves the policy's deviation.
_EXTRAPOLATION = 0.75
_REACH = 2.0  # a step's standard deviations: switches further off hold about 1% of its loss
_FURTHEST = 2.0  # times the step between two fits: how far back they are extrapolated
_SPLIT_WITHIN = 7.0  # steps of its own length from a jump: where a path starts to split
_LEAST_SHARE = 1 / 32

StepperOn = Callable[[Floats], TradeStepper]  # the same parts and basis, on other times


class Substeps:
    """The held policy, but a path that may cross a switch takes its step in `count` parts.

    Exercise stays on the grid's own dates. An opponent's is on the date that is worst in hindsight.
    """

    def __init__(
        self,
        held: TradeStepper,
        stepper_on: StepperOn,
        count: int,
        values: Values,
        halved: Mapping[int, ValueFunction],
    ) -> None:
        """`halved` is the fit on every second date, by those dates."""
        self.held = held
        self.process = process = held.process
        self.count = count
        self.values = values
        self.halved = halved
        self.into_kinks = _steps_into_kinks(process)
        self.whole = whole_steps(process)
        self.looks = np.array_split(np.arange(count), min(count, _LOOKS))  # each one's substeps
        fine = stepper_on(subdivided(process.times, count))
        self.fine = fine.with_martingale(fine.martingale.for_substeps())
        self.ahead = stepper_on(subdivided(process.times, len(self.looks))).policy
        self.shares = _largest_shares(process)

    def earned(self, rng: np.random.Generator, paths: int) -> Floats:
        """Each path's reward less the martingale. More paths leave the earlier ones alone."""
        totals = np.zeros(paths)
        stopped = np.full(paths, np.inf)
        live = Branches.of(self.held.starts(paths))
        for date in range(self.process.steps):
            if live.shares.min() < 1 and (
                self.shares[date] == 1 or self.process.schedule.acts(date)
            ):
                live, surplus = self._joined(date, live, paths)
                totals += surplus

            # The contract acts, and the paths that it ends are dropped.
            controls = self.held.decide(date, self.values[date + 1], live.states)
            settled = self.held.settle(date, live.states)
            exercise = settled.outcome.exercise if settled.outcome else None
            if exercise is not None and self.process.trade.exercise_opposes:
                stopped = np.minimum(stopped, totals + live.total(exercise, paths))
                controls.survival[:] = 1
            paid, survival = (each[:, 0] for each in settled.paid(controls.survival[:, None]))
            totals += live.total(paid, paths)
            live = replace(live, discounts=live.discounts * survival, states=settled.states)
            choices = controls.choices[survival != 0, None]
            if not len(live := live.pick(survival != 0)):
                return np.minimum(stopped, totals)

            near = self._near_a_switch(date, live.states, choices)
            live, parents = live.split(near, self.shares[date])
            after, gains = self._moved(date, live.states, choices[parents], near[parents], rng)
            totals += live.total(gains, paths)
            live = replace(live, states=after)
        return np.minimum(stopped, totals + live.total(self.held.payoff(live.states), paths))

    def _joined(self, date: int, live: Branches, paths: int) -> tuple[Branches, Floats]:
        """Each path goes on as its first branch. It is credited with what the fit makes of all its
        branches, less what it makes of that one, which has mean zero."""
        values = self._after(date - 1)(live.states)
        rows = live.firsts()
        firsts = replace(live.pick(rows), shares=np.ones(len(rows)))
        return firsts, live.total(values, paths) - firsts.total(values[rows], paths)

    def _moved(
        self,
        date: int,
        states: Floats,
        choices: Choices,
        near: NDArray[np.bool_],
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """The states after the step, and −ΔM."""
        for_wholes, for_parts = rng.spawn(2)
        after = np.empty(states.shape)
        gains = np.empty(len(states))
        whole = self.held.draws(for_wholes, len(states))
        if (far := ~near).any():
            value = self._after(date)
            step = self.held.moved(date, value, states[far], choices[far], whole[far])
            after[far], gains[far] = (each[:, 0] for each in step)
        if near.any():
            parts = self._parts(for_parts, whole)[near]
            after[near], gains[near] = self._in_parts(date, states[near], parts)
        return after, gains

    def _parts(self, rng: np.random.Generator, whole: Floats) -> Floats:
        """Noise (n, part, noise). If it can, it bridges the whole step's, so that the choice
        between parts and a whole changes little. All get some, so no choice moves another's."""
        if self.process.driver is None:
            return normals(rng, len(whole), self.count, self.held.factors)
        parts = self.held.draws(rng, len(whole) * self.count).reshape(len(whole), self.count, -1)
        return parts + (whole[:, None] / self.count**0.5 - parts.mean(axis=1, keepdims=True))

    def _near_a_switch(self, date: int, states: Floats, choices: Choices) -> NDArray[np.bool_]:
        """Whether the choice would be another after a large move, either way.

        With no driver to say which move, all are, but for those far from a kink that is next.
        """
        process = self.process
        driver = process.driver
        if date in self.whole or (driver is None and date not in self.into_kinks):
            return np.full(len(states), date not in self.whole)
        if driver is None:
            reach = (
                _REACH * process.periods[date].vol_max.max() * np.diff(process.times)[date] ** 0.5
            )
            levels = process.level(date, states)[:, None]
            distances = np.abs(levels - process.schedule.near_kinks(date + 1))
            return np.any(distances < reach * levels, axis=1)
        shocks = np.repeat([_REACH * driver, -_REACH * driver], len(states), axis=0)
        twice = np.vstack([choices, choices])
        probes = self.process.step(date, np.vstack([states, states]), twice, shocks)[:, 0]
        there = self.ahead.decide(date * len(self.looks), self.values[date + 1], probes, None)
        near = np.any((there.choices != twice[:, 0]).reshape(2, len(states), -1), axis=(0, 2))
        if process.trade.bridge_errs:  # substeps shrink that error too
            levels = process.level(date + 1, probes).reshape(2, -1)
            for watch in process.trade.contract.watches:
                near |= np.not_equal(*watch.is_beyond(levels))
        return near

    def _after(self, date: int) -> ValueFunction:
        """The martingale's value at the end of the step."""
        return self.values[date + 1] if date in self.into_kinks else self._between(date, share=1.0)

    def _in_parts(self, date: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The states after the step, and −ΔM, for noise (n, part, noise)."""
        fitted = remembered(self.values[date + 1], self.held.factors)
        total = np.zeros(len(states))
        last_look = (date + 1) * len(self.looks) - 1
        for look, parts in enumerate(self.looks, start=date * len(self.looks)):
            if date in self.into_kinks:  # only the last look knows of it, and no fit is near it
                look, value = last_look, self.values[date]
            else:
                value = self._between(date, (parts.mean() + 1) / self.count)
            value = remembered(value, self.held.factors)
            for part in parts:
                choices = self.ahead.decide(look, fitted, states, None).choices[:, None]
                substep = date * self.count + part
                after, gains = self.fine.moved(substep, value, states, choices, noise[:, part])
                states = after[:, 0]
                total += gains[:, 0]
        return states, total

    def _between(self, date: int, share: float) -> ValueFunction:
        """The martingale's value at that share of the step."""
        weights = _interpolation(self.process, date, share)
        terms = []
        for shared in sorted(weights.keys() & self.halved.keys() - {self.process.steps})[-1:]:
            weights[shared] += _EXTRAPOLATION
            terms.append((-_EXTRAPOLATION, self.halved[shared]))
        return blended([*((weight, self.values[own]) for own, weight in weights.items()), *terms])


def whole_steps(process: MarketProcess) -> set[int]:
    """Those that are never cut. With a driver, the times crowd toward a jump, so little is lost."""
    steps = _steps_into_kinks(process)
    if process.driver is not None:
        return steps
    return {step for step in steps if _starts_a_period(process, step)}


def _steps_into_kinks(process: MarketProcess) -> set[int]:
    """Where no interpolation follows the value. An exact expectation smooths all but jumps."""
    schedule = process.schedule
    dates = schedule.own_times if schedule.contract.jumps or process.driver is None else ()
    return {date - 1 for date in dates if date and schedule.near_kinks(date)}


def _largest_shares(process: MarketProcess) -> Floats:
    """(step,): the most of its path that a branch near a switch may stand for.

    In the last steps before a jump few paths are near it, and each of those gains or loses much:
    about as the square of the step over the time that is left.
    """
    schedule = process.schedule
    shares = np.ones(process.steps)
    ends = np.array(sorted(_steps_into_kinks(process)), dtype=np.int64) + 1
    if not (schedule.contract.jumps and len(ends)):
        return shares
    if process.driver is None:  # it knows which are near only on the last step
        shares[ends - 1] = 2 * _LEAST_SHARE
        return shares
    steps = np.arange(ends[-1])
    left = process.times[ends[np.searchsorted(ends, steps, side="right")]] - process.times[steps]
    wanted = (left / np.diff(process.times)[steps] / _SPLIT_WITHIN) ** 2
    shares[steps] = np.clip(2.0 ** np.round(np.log2(wanted)), _LEAST_SHARE, 1)
    return shares


def _starts_a_period(process: MarketProcess, date: int) -> bool:
    schedule = process.schedule
    if date == 0 or date in schedule.own_times or date in schedule.dividends:
        return True
    return process.periods[date] is not process.periods[date - 1]


def _interpolation(process: MarketProcess, step: int, share: float) -> dict[int, float]:
    """The weights of some dates' fits.

    A date's fit is from before its dividend and its act, and is safe to integrate only in the
    market that led to it. So where a period starts, the next two dates' fits are extrapolated back.
    """
    if not _starts_a_period(process, step):
        return {step: 1 - share, step + 1: share}
    if _starts_a_period(process, step + 1):
        return {step + 1: 1.0}
    length, following = np.diff(process.times[step : step + 3])
    back = (1 - share) * min(length / following, _FURTHEST)
    return {step + 1: 1 + back, step + 2: -back}
