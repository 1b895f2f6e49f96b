"""A space of functions in some features on each date, fitted to the continuation value.

The contract is applied on top of the fit, so its kinks and jumps are exact on their own dates.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from dualvol_engine.bases.basis import Basis, Settings, Targets, ValueFunction
from dualvol_engine.bases.features.spaces import FunctionSpace
from dualvol_engine.bases.slots import Slots
from dualvol_engine.bases.spread import SAMPLED
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.processes.images import continued, inside
from dualvol_engine.processes.log_prices.process import LogPriceProcess
from dualvol_engine.processes.settlement import payoff, settle
from dualvol_engine.trades.needs import Need

_LEAST_SPREAD = 0.1  # of the highest volatility: training moves even an asset that has none
_DEEPEST_DROP = 3.0  # of a log price, by a dividend: a state further down would stretch the basis


def most_slot_nodes(contract: Contract) -> int:
    """For each entry of a running state that takes a few values. Each costs a whole space."""
    return 2 if contract.linear_in_state else 3


class ContinuationBasis(Basis):
    """Its states are from after their date. It has `slots` only for a running state of a few
    values."""

    needs: ClassVar[Sequence[Need]] = ()
    # Whether it can fit the value as it is continued beyond a watched level. If not, it is fitted
    # only inside, and continued when asked. That takes a worst-of five's gap from 0.2% to 0.01%.
    fits_images = False

    def __init__(self, process: LogPriceProcess, settings: Settings) -> None:
        self.process = process
        self.schedule = process.schedule
        self.slots: list[Slots] = []
        if self.schedule.contract.possible_states(0.0) is not None:
            self.slots = list(map(Slots, settings.design.keep_rows("state_nodes", self._nodes)))
        self.spaces = self.spaces_for(settings)
        self.coefficient_count = max(space.size for space in self.spaces)

    @abstractmethod
    def spaces_for(self, settings: Settings) -> list[FunctionSpace]:
        """One for each date before maturity. Every choice must go through `settings.design`."""

    def coefficients_on(self, date: int) -> int:
        return self.spaces[date].size

    def features(self, date: int, states: Floats) -> Floats:
        """By default the log prices, and then the running state."""
        return states

    def known(self, date: int, states: Floats) -> Floats | float:
        """What is known of the continuation value, and so is not fitted."""
        return 0.0

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        return np.array(list(self.wide_paths(rng, paths)))

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        states = states if self.fits_images else inside(self.process, date, states)
        values = targets.continuation(states) - self.known(date, states)
        return self.spaces[date].equations(self.features(date, states), values)

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        return self.spaces[date].solve(equations).padded(self.coefficient_count)

    def value_function(self, date: int, coefficients: Floats | None) -> ValueFunction:
        value: ValueFunction = partial(payoff, self.process)
        if coefficients is not None:
            value = partial(self._value, date, coefficients[: self.spaces[date].size])
        is_continued = self.fits_images and not self.schedule.acts(date)
        return value if is_continued else continued(self.process, date, value)

    def _value(self, date: int, coefficients: Floats, states: Floats) -> Floats:
        settled = settle(self.process, date, states)
        features = self.features(date, settled.states)
        fitted = self.spaces[date].evaluate(coefficients, features)
        return settled.value(fitted + self.known(date, settled.states))

    def wide_paths(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """States at each date, wider than any one model's. A few are far out together."""
        process = self.process
        schedule = self.schedule
        maturity = process.times[-1]
        amplitudes = SAMPLED.amplitudes(rng, paths, 1)
        least = _LEAST_SPREAD * process.overall.vol_max.max()
        far = 0.5 * np.sqrt(maturity) * np.maximum(process.overall.vol_max, least)
        logs = np.log(process.spot) + far * amplitudes * rng.laplace(size=(paths, 1))
        running = np.tile(schedule.contract.initial, (paths, 1))
        lengths = np.diff(process.times[:-1], prepend=-SAMPLED.head_start * maturity)
        periods = [process.overall, *process.periods[:-1]]
        for date, (period, length) in enumerate(zip(periods, lengths, strict=True)):
            # A fifth of the variance is independent, since hindsight can pull assets apart.
            shocks = rng.standard_normal(logs.shape) @ process.correlations.roots[0]
            shocks = 0.9 * shocks + 0.45 * rng.standard_normal(logs.shape)
            vols = amplitudes * np.maximum(period.vol_max, least)
            logs = logs + vols * np.sqrt(length) * shocks + period.carry * length * (date > 0)
            if date in schedule.dividends:
                logs = np.maximum(process.ex_dividend(date, logs), logs - _DEEPEST_DROP)
            if self.slots:
                running = self.slots[date].cycled(paths)
            elif running.size:
                running = schedule.act(date, None, process.prices(date, logs), running).state
            yield np.hstack([logs, running])

    def _nodes(self) -> Iterator[Floats]:
        contract = self.schedule.contract
        for date in range(self.process.steps):
            possible = contract.possible_states(self.schedule.time(date + 1))
            yield Slots.row(possible or [], most_slot_nodes(contract))
