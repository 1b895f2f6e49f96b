"""A contract's amounts as functions of the underlying alone, before the date's dividend."""

from collections.abc import Sequence

import numpy as np

from dualvol_engine.bases.splines.acts import ENDED, NEVER, Acts, cash_curve, idle_acts
from dualvol_engine.bases.splines.latest import Latest
from dualvol_engine.contracts.contract import Outcome, Prices
from dualvol_engine.contracts.states import SLIVER
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.rows import nearest_rows
from dualvol_engine.numerics.splines.pieces import Curve, crossings, linear_curve
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule


class Amounts:
    """`states` lists each date's running states, (state, entry). A contract that has no running
    state has one, with no entries. For listed states on one asset, `acts` is exact."""

    def __init__(self, schedule: Schedule, motion: Motion, states: Sequence[Floats] = ()) -> None:
        self.schedule = schedule
        self.motion = motion
        entries = len(schedule.contract.state_names)
        self.states = states or [np.zeros((0 if entries else 1, entries))] * len(schedule.times)
        self._acts = Latest[Acts]()

    def outcome(self, date: int, levels: Floats, state: Floats) -> Outcome:
        drop = self.motion.drops[date]
        after = ex_dividend(levels, drop, self.motion.lognormal) if drop else levels
        return self.schedule.act(date, Prices(levels), Prices(after), state)

    def kinks(self, date: int) -> list[float]:
        own = self.schedule.kinks(date)
        drop = float(self.motion.drops[date])
        if not drop:
            return own
        kinks = [level + drop for level in own] + [drop] * self.motion.lognormal
        if date not in self.schedule.exercise:
            return kinks
        kinks += own
        found = {x for state in self.states[date] for x in self._crossings(date, state, kinks)}
        return kinks + sorted(found)

    def acts(self, date: int) -> Acts:
        return self._acts.get(date, [], lambda: self._acts_on(date))

    def payoffs(self) -> list[Curve]:
        """Of each state at maturity."""
        acts = self.acts(self.schedule.steps)
        return [cash_curve(acts, row) for row in range(len(acts.kinks))]

    def _crossings(self, date: int, state: Floats, kinks: list[float]) -> list[float]:
        """Where exercise before the date's dividend pays as much as exercise after it."""

        def early(levels: Floats) -> Floats:
            states = np.tile(state, (len(levels), 1))
            return _or_never(self.schedule.exercise_before(date, Prices(levels), states), levels)

        def late(levels: Floats) -> Floats:
            after = Prices(ex_dividend(levels, self.motion.drops[date], self.motion.lognormal))
            found = self.schedule.act(date, None, after, np.tile(state, (len(levels), 1)))
            return found.cash if found.exercise is None else found.exercise

        return crossings(linear_curve(early, kinks), linear_curve(late, kinks))

    def _acts_on(self, date: int) -> Acts:
        states = self.states[date]
        if not self.schedule.acts(date):
            return idle_acts(len(states))
        lognormal = self.motion.lognormal
        kinks = np.array(sorted({x for x in self.kinks(date) if x > 0 or not lognormal}))
        probes = _probes(kinks, lognormal)
        levels = np.tile(probes.ravel(), len(states))
        outcome = self.outcome(date, levels, states.repeat(probes.size, axis=0))
        successors = np.full(len(levels) // 2, ENDED)
        if date < self.schedule.steps:
            nearest = nearest_rows(outcome.state[::2], self.states[date + 1])
            successors = np.where(outcome.ended[::2], ENDED, nearest)
        return Acts(
            kinks=np.append(kinks, np.inf)[None].repeat(len(states), axis=0),
            cash=_lines(probes, outcome.cash),
            exercise=_lines(probes, _or_never(outcome.exercise, levels)),
            successors=successors.reshape(len(states), -1),
        )


def _probes(kinks: Floats, lognormal: bool) -> Floats:
    """(interval, 2): two levels inside each. A sliver gets one twice, as it can show no slope."""
    first, last = kinks[[0, -1]] if len(kinks) else (0.0, 0.0)
    beyond = 3 * max(abs(first), abs(last), 1.0)
    ends = np.concatenate([[0.0 if lognormal else first - beyond], kinks, [last + beyond]])
    low = ends[:-1, None]
    widths = ends[1:, None] - low
    return np.asarray(low + widths * np.where(widths > SLIVER * np.abs(low), [1 / 3, 2 / 3], 0.4))


def _lines(probes: Floats, amounts: Floats) -> Floats:
    """(state, interval, 2): the intercepts and slopes through the amounts at the probes."""
    lines = amounts.reshape(-1, *probes.shape).copy()
    lines[..., 1] -= lines[..., 0]
    lines[..., 1] /= np.maximum(probes[:, 1] - probes[:, 0], 1e-300)
    lines[..., 0] -= lines[..., 1] * probes[:, 0]
    return lines


def _or_never(amounts: Floats | None, like: Floats) -> Floats:
    return np.full(len(like), NEVER) if amounts is None else amounts
