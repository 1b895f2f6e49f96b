"""The value at a time between two dates of a grid: one shorter step to the next date's fit."""

import functools
from collections.abc import Callable

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.bases.splines.basis import SplineValue
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.schemes.trade_scheme import TradeScheme
from dualvol_engine.steps.walk import Values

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
        values: Values,
        time: float,
        *,
        for_gamma: bool,
    ) -> None:
        """`build` is the recipe's that made the scheme, and `values` are its value functions."""
        self.time = time
        self.date = int(np.searchsorted(scheme.times, time)) - 1
        self.length = float(scheme.times[self.date + 1] - time)
        times = scheme.times.copy()
        times[self.date] = time
        twin = build(times, Design(scheme.design.arrays))
        assert isinstance(twin, TradeScheme)
        self._budget = _GAMMA_DRAWS_TIMES_ASSETS if for_gamma else _DELTA_DRAWS_TIMES_ASSETS
        self._stepper = twin.stepper
        self._process = twin.process
        self._next_value = values[self.date + 1]

    @property
    def sampled(self) -> bool:
        """Whether its expectations are sums over nodes, which leave the next date's kinks in."""
        return not isinstance(self._next_value, SplineValue)

    def states_at(self, spots: Floats) -> tuple[Floats, Floats]:
        return self._stepper.states_at(self.date, spots)

    def volatilities(self, controls: Controls) -> Floats:
        return self._process.reported(self.date, controls.choices)

    def decide(self, states: Floats) -> Controls:
        controls, continuation = self._stepper.continuation(self.date, self._next_value, states)
        if (exercise := self._exercise(states)) is not None:
            self._stepper.stop_where_better(controls, exercise, waiting=continuation)
        return controls

    def value(self, states: Floats, controls: Controls) -> Floats:
        """Under the given controls.

        Greeks are differences of this with the controls held. That gives the same delta as choosing
        again (the envelope theorem), and no spike in the gamma where the step's control switches.
        """
        expectation = self._expectation(states, controls.choices) + controls.correlation_slack
        continuation = controls.survival * expectation
        if (exercise := self._exercise(states)) is None:
            return continuation
        return np.where(controls.survival == 0, exercise, continuation)

    def _exercise(self, states: Floats) -> Floats | None:
        contract = self._stepper.contract
        if not contract.american:
            return None
        factors, running = np.hsplit(states, [self._stepper.factors])
        prices = self._process.prices(self.date, factors)
        paid = contract.exercise_before(self.time, prices, running)
        return None if paid is None else self._process.schedule.unit(self.date, prices) * paid

    @functools.cached_property
    def _noise(self) -> Floats:
        """(draw, noise). Every state gets the same, so little of it is left in a difference."""
        draws = max(self._budget // len(self._process.spot), _FEWEST_DRAWS)
        if self._stepper.factors == 1 and not self.sampled:  # its martingale leaves no noise
            draws = 1
        return self._stepper.draws(np.random.default_rng(0), draws)

    def _expectation(self, states: Floats, choices: Choices) -> Floats:
        """Of the next value less the martingale's increment, which varies little between draws."""
        noise = self._noise
        draws = len(noise)
        batch = max(_NUMBERS // noise.size, 1)
        means = np.empty(len(states))
        for start in range(0, len(states), batch):
            rows = slice(start, start + batch)
            after, gains = self._stepper.martingale.step(
                self.date,
                self._next_value,
                states=np.repeat(states[rows], draws, axis=0),
                choices=np.repeat(choices[rows, None], draws, axis=0),
                noise=np.tile(noise, (len(states[rows]), 1)),
            )
            samples = self._next_value(after[:, 0]) + gains[:, 0]
            means[rows] = samples.reshape(-1, draws).mean(axis=1)
        return means
