"""Paths of a whole market under a trade's worst-case policy. docs/analysis.md names the arrays."""

import functools

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.market.chosen import Chosen
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normals
from dualvol_engine.processes.controls import Choices
from dualvol_engine.schemes.scheme import Frame, Scenarios
from dualvol_engine.steps.assets import AssetStepper, WorstCase, split
from dualvol_engine.steps.walk import Visit, walk
from dualvol_engine.trades.schedule import Schedule

# Up to this many assets each pair's correlation is given: 435 numbers a step. Above it policies
# keep to a few matrices, which the mean correlation tells apart.
_PAIRED_ASSETS = 30

_Flags = NDArray[np.bool_]


def trade_frame(schedule: Schedule) -> Frame:
    """`schedule` is in money, and not in units of another numeraire."""
    trade = schedule.trade
    market = trade.market
    contract = trade.contract
    uncertain = market.correlation_range is not None
    paired = uncertain and market.assets <= _PAIRED_ASSETS
    barrier = contract.core.barrier_entry is not None
    arrays = {
        "price": (True, ("date", "asset")),
        "volatility": (True, ("time", "asset")),
        "correlation": (paired, ("time", "pair")),
        "mean_correlation": (uncertain, ("time",)),
        "underlying": (True, ("date",)),
        "state": (bool(contract.state_names), ("date", "entry")),
        "value": (True, ("date",)),
        "cash": (True, ("date",)),
        "survival": (trade.loss_rate > 0, ("date",)),
        "knock_time": (barrier, ()),
        "knock_asset": (barrier, ()),
        "end_time": (True, ()),
        "payoff": (True, ()),
    }
    return Frame(
        times=schedule.times,
        arrays={name: dimensions for name, (given, dimensions) in arrays.items() if given},
        sizes={"asset": market.assets, "pair": market.assets * (market.assets - 1) // 2},
        entries=contract.state_names,
        constants=_constants(schedule),
    )


def trade_scenarios(
    schedule: Schedule, worst_case: WorstCase, rng: np.random.Generator, paths: int
) -> Scenarios:
    """The market goes on after the contract has ended, under the choices for a live one."""
    stepper = AssetStepper(schedule, worst_case)
    values = [functools.partial(worst_case.value, date) for date in range(schedule.steps + 1)]
    noise = normals(rng, paths, schedule.steps, stepper.noise_size)
    record = _Record(stepper, paths)
    for visit in walk(stepper, values, noise, martingale=False):
        record.step(visit)
    record.maturity(visit)
    return record.arrays


def _constants(schedule: Schedule) -> dict[str, tuple[tuple[str, ...], Floats]]:
    market = schedule.trade.market
    core = schedule.contract.core
    periods = market.steps(schedule.times)
    constants = {
        "discount": (("date",), schedule.trade.sign * schedule.discounts),
        "vol_min": (("time", "asset"), np.array([each.vol_min for each in periods])),
        "vol_max": (("time", "asset"), np.array([each.vol_max for each in periods])),
    }
    if not core.reads_assets:  # if it does, it has no underlying of its own
        constants["weight"] = ("asset",), core.underlying.weights
    return constants


class _Record:
    """Fills the frame's arrays, date by date."""

    def __init__(self, stepper: AssetStepper, paths: int) -> None:
        self.stepper = stepper
        self.worst_case = stepper.worst_case
        self.schedule = stepper.schedule
        self.contract = stepper.contract
        self.sign = self.schedule.trade.sign
        frame = trade_frame(self.schedule)
        self.discounts = frame.constants["discount"][1]
        self.arrays = {name: np.zeros((paths, *frame.shape(name))) for name in frame.arrays}
        # Of the contract itself, which hedges can outlive.
        self.last_date = int(np.abs(frame.times - self.contract.core.maturity).argmin())
        self.live = np.ones(paths, bool)
        self.state = np.tile(self.contract.initial, (paths, 1))
        self.survival = np.ones(paths)
        if "knock_time" in self.arrays:
            self.arrays["knock_time"][:] = np.inf
            self.arrays["knock_asset"][:] = -1

    def step(self, visit: Visit) -> None:
        survival = visit.controls.survival
        exercised = survival == 0
        self._amounts(visit.date, visit.states, visit.weights, visit.gains, visit.discounts > 0)
        self._events(visit.date, visit.states, exercised)
        self._choices(visit.date, visit.controls.choices)
        self.survival *= np.where(visit.weights_after > 0, survival, 1)

    def maturity(self, last: Visit) -> None:
        date = self.schedule.steps
        outcome = self.stepper.settle(date, last.after).outcome
        assert outcome is not None
        nobody = np.zeros(len(last.after), bool)
        self._amounts(date, last.after, last.weights_after, outcome.cash, continuing=nobody)
        self._events(date, last.after, exercised=nobody)

    def _amounts(
        self, date: int, states: Floats, weights: Floats, paid: Floats, continuing: _Flags
    ) -> None:
        """The holder's, in the date's money. On its last date a path is worth just its cash."""
        value = paid
        if continuing.any():
            value = np.where(continuing, self.worst_case.value(date, states), paid)
        scale = self.sign / self.discounts[date]
        # Adding zero turns a bid's −0 into 0.
        self.arrays["value"][:, date] = np.where(weights > 0, scale * value, 0) + 0.0
        self.arrays["cash"][:, date] = np.where(weights > 0, scale * paid, 0) + 0.0
        self.arrays["payoff"] += self.sign * weights * paid
        if "survival" in self.arrays:
            self.arrays["survival"][:, date] = self.survival

    def _events(self, date: int, states: Floats, exercised: _Flags) -> None:
        """The running state stays as it was when the contract ended."""
        settled, outcome, _ = self.stepper.settle(date, states)
        prices, running = split(settled, self.stepper.assets)
        self.arrays["price"][:, date] = prices
        self.arrays["underlying"][:, date] = self._underlying(prices, running)
        self.state[self.live] = running[self.live]
        if "state" in self.arrays:
            self.arrays["state"][:, date] = self.state
        if outcome is None:
            return
        self._knocks(date, prices)
        ended = exercised | self.contract.core_ended(outcome) | (date == self.last_date)
        self.arrays["end_time"][self.live & ended] = self.schedule.times[date]
        self.live &= ~ended

    def _underlying(self, prices: Floats, running: Floats) -> Floats:
        """For a contract that has features of its own, the first."""
        core = self.contract.core
        features = core.features(np.log(prices), running) if core.reads_assets else None
        return core.underlying.level(prices) if features is None else features[:, 0]

    def _knocks(self, date: int, prices: Floats) -> None:
        entry = self.contract.core.barrier_entry
        if entry is None:
            return
        times = self.arrays["knock_time"]
        first = np.isinf(times) & (self.state[:, entry] != self.contract.initial[entry])
        times[first] = self.schedule.times[date]
        spot = self.stepper.market.spot
        self.arrays["knock_asset"][first] = self.contract.underlying.driver(spot, prices[first])

    def _choices(self, date: int, choices: Choices) -> None:
        self.arrays["volatility"][:, date] = self.worst_case.volatility(date, choices)
        if "mean_correlation" in self.arrays:
            self._correlations(date, self.worst_case.correlation(date, choices))

    def _correlations(self, date: int, chosen: Chosen) -> None:
        assets = self.stepper.assets
        off_diagonal = chosen.sums() - assets
        self.arrays["mean_correlation"][:, date] = off_diagonal / (assets * (assets - 1))
        if "correlation" in self.arrays:
            first, second = np.triu_indices(assets, 1)
            self.arrays["correlation"][:, date] = chosen.matrices()[:, first, second]
