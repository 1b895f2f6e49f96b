"""The value at a time between two dates of a grid: one shorter step to the next date's fit."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.schemes.trade_scheme import TradeScheme

# Draws of the step's noise. Each costs more with more assets, so many assets get fewer. On a
# worst-of two, a gamma's draws leave a few percent of one at the money. A delta needs far fewer.
_GAMMA_DRAWS_TIMES_ASSETS = 512
_DELTA_DRAWS_TIMES_ASSETS = 64
_FEWEST_DRAWS = 8
_NUMBERS = 2**21  # in the noise of the states that take the step at a time


class PartialStep:
    """From `time` to the next date of the scheme's grid. Values are in today's money.

    It is the step of a twin scheme, which has the same design, and the previous date moved up to
    `time`. Every change of the market is on the grid, so the step is as exact as a whole one. The
    twin never settles the moved date, so its dividend, fixing, call or exercise is in the past.
    """

    def __init__(
        self,
        scheme: TradeScheme,
        build: Callable[[Floats, Design], Scheme],
        fitted: list[Any],
        time: float,
        *,
        for_gamma: bool,
    ) -> None:
        """`build` is the recipe's that made the scheme, and `fitted` has each date's value."""
        self.time = time
        self.date = int(np.searchsorted(scheme.times, time)) - 1
        self.length = float(scheme.times[self.date + 1] - time)
        times = scheme.times.copy()
        times[self.date] = time
        twin = build(times, Design(scheme.design.arrays))
        assert isinstance(twin, TradeScheme)
        self._budget = _GAMMA_DRAWS_TIMES_ASSETS if for_gamma else _DELTA_DRAWS_TIMES_ASSETS
        self._scheme = scheme
        self._twin = twin
        self._later = fitted[self.date + 1]

    @property
    def sampled(self) -> bool:
        """Whether its expectations are sums over nodes, which leave the next date's kinks in."""
        return not self._twin.dynamics.holds_corners

    def states_at(self, spots: Floats) -> tuple[Floats, Floats]:
        return self._twin.states_at(self.date, spots)

    def volatilities(self, controls: Floats) -> Floats:
        return self._twin.reported(self.date, controls)

    def decide(self, states: Floats) -> Floats:
        """The best controls. As on the grid, the last entry is 0 to exercise."""
        controls, continuation = self._twin.going_on(self.date, self._later, states)
        exercise = self._exercise(states)
        if exercise is not None:
            stop = exercise > continuation
            if self._twin.contract.payoff_range[0] >= 0:  # a fit may be slightly below zero
                stop &= exercise > 0
            controls[stop, -1] = 0
        return controls

    def value(self, states: Floats, controls: Floats) -> Floats:
        """Under the given controls.

        Greeks are differences of this with the controls held. That gives the same delta as choosing
        again (the envelope theorem), and no spike in the gamma where the step's control switches.
        """
        kept = controls[:, -1]
        continuation = kept * self._expectation(states, controls[:, :-1])
        exercise = self._exercise(states)
        return continuation if exercise is None else np.where(kept == 0, exercise, continuation)

    def _exercise(self, states: Floats) -> Floats | None:
        twin = self._twin
        if not twin.contract.american:
            return None
        prices = twin.dynamics.prices(self.date, states[:, : twin.factors])
        paid = twin.contract.exercise_before(self.time, prices, states[:, twin.factors :])
        return None if paid is None else twin.schedule.unit(self.date, prices) * paid

    @functools.cached_property
    def _noise(self) -> Floats:
        """(draw, noise). Every state gets the same, so little of it is left in a difference."""
        dynamics = self._twin.dynamics
        draws = max(self._budget // len(dynamics.spot), _FEWEST_DRAWS)
        if self._twin.factors == 1 and not self.sampled:  # its martingale leaves no noise
            draws = 1
        paths = -(-draws // dynamics.steps)  # every step's noise has the same law
        noise = np.vstack(list(dynamics.noise(np.random.default_rng(0), paths)))
        return noise.reshape(-1, noise.shape[-1])[:draws]

    def _expectation(self, states: Floats, controls: Floats) -> Floats:
        """Of the next value less the martingale's increment, which varies little between draws."""
        dynamics = self._twin.dynamics
        noise = self._noise
        draws = len(noise)
        batch = max(_NUMBERS // noise.size, 1)
        means = np.empty(len(states))
        for start in range(0, len(states), batch):
            rows = slice(start, start + batch)
            step = dynamics.advance(
                self.date,
                self._later,
                states=np.repeat(states[rows], draws, axis=0),
                controls=np.repeat(controls[rows, None], draws, axis=0),
                noise=np.tile(noise, (len(states[rows]), 1)),
            )
            next_values = self._scheme.value(self.date + 1, self._later, step.states[:, 0])
            means[rows] = (next_values + step.gains[:, 0]).reshape(-1, draws).mean(axis=1)
        return means + dynamics.credits(controls)
