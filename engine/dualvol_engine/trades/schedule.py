"""A contract on a time grid, among the dividends and in today's money."""

from dataclasses import replace

import numpy as np

from dualvol_engine.contracts.contract import Outcome, Prices
from dualvol_engine.contracts.watch import in_order
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.trades.bridge import Boundary, Passage
from dualvol_engine.trades.trade import Trade

_SLIGHT_STAKE = 0.06  # of the largest: a knock-in that is watched weekly has less, and monthly more


class Schedule:
    """On a date the prices first drop by any dividend, and then the contract acts.

    A scheme's state on a date is from before both. `discounts`, (date,), are today's values of one
    unit of the contract's amounts. By default they come from the market and the prices.
    """

    def __init__(self, trade: Trade, times: Floats, discounts: Floats | None = None) -> None:
        contract = trade.contract
        market = trade.market
        self.trade = trade
        self.contract = contract
        self.times = times
        self.steps = len(times) - 1
        self._in_first_asset = contract.in_first_asset and discounts is None
        if discounts is None:
            discounts = np.array([market.discount(time) for time in times])
        self.discounts = trade.sign * discounts
        self.dividends = market.dividends_on(times)
        # The times are the contract's own, and may differ from the grid's by rounding.
        self.own_times = {int(np.abs(times - time).argmin()): time for time in contract.dates}
        self._all_kinks = {d: contract.kinks(time) for d, time in self.own_times.items()}
        self._near_kinks = {d: contract.near_kinks(time) for d, time in self.own_times.items()}
        stakes = {date: contract.stake(time) for date, time in self.own_times.items()}
        largest = max(stakes.values())
        self.stakes = {date: each / largest for date, each in stakes.items()}
        self.exercise = {
            date for date, time in self.own_times.items() if time in contract.exercise_times
        }
        if contract.american:
            self.exercise = set(range(len(times)))
        # Where the underlying can be beyond a watched level, and has not moved there gradually.
        self._jumps = {0, *self.dividends} if contract.watches else set()
        self.better = np.minimum if trade.exercise_opposes else np.maximum  # for who may exercise

    def time(self, date: int) -> float:
        return self.own_times.get(date, float(self.times[date]))

    def acts(self, date: int) -> bool:
        return date in self.own_times or date in self.exercise or date in self._jumps

    def following(self, date: int) -> int:
        """The next of the contract's own dates, or else maturity."""
        return min((each for each in self.own_times if each > date), default=self.steps)

    def is_sharp(self, date: int) -> bool:
        """Whether the contract acts, with enough at stake that the step into it needs care."""
        decides = date in self.own_times or date in self.exercise
        return decides and self.stakes.get(date, 1.0) >= _SLIGHT_STAKE

    def kinks(self, date: int) -> list[float]:
        """The levels, after any dividend, at which the date puts a kink in the value."""
        watched = [each.level for each in self.contract.watches] if self.acts(date) else []
        return sorted({*self._on(date, self._all_kinks), *watched})

    def near_kinks(self, date: int) -> list[float]:
        """Those that a basis should follow."""
        return self._on(date, self._near_kinks)

    def _on(self, date: int, kinks: dict[int, list[float]]) -> list[float]:
        later = self.contract.takes_later_kinks(self.time(date))
        own = [each for each in kinks if each == date or (each > date and later)]
        return sorted({level for each in own for level in kinks[each]})

    def kinks_ahead(self, date: int) -> dict[float, float]:
        """The years until each level is next a kink. At maturity, its own."""
        return {
            level: self.times[later] - self.times[date]
            for later, levels in reversed(self._near_kinks.items())
            if later > date or later == self.steps
            for level in levels
        }

    def act(self, date: int, before: Prices | None, after: Prices, state: Floats) -> Outcome:
        """Given the prices after the date's dividend and, for exercise, those before it.

        The outcome's `exercise` is all that the holder then gets, with the cash. At maturity the
        better of the two is in the cash.
        """
        cash = np.zeros(len(state))
        exercise = self.exercise_before(date, before, state)
        outcome = Outcome(state, cash, cash > 0)
        if self.acts(date):
            state, rebates = self.contract.touch_beyond(self.time(date), after.underlying, state)
            outcome = self.contract.act(self.time(date), after, state)
            unit = self.unit(date, after)
            cash = unit * (outcome.cash + rebates)
            if outcome.exercise is not None:
                own = cash + unit * outcome.exercise
                exercise = own if exercise is None else self.better(own, exercise)
        if date == self.steps and exercise is not None:
            cash = self.better(cash, exercise)
            exercise = None
        return replace(outcome, cash=cash, exercise=exercise)

    def touch(self, step: int, watch: int, state: Floats) -> tuple[Floats, Floats]:
        """The new state and the cash, if a watched level is touched within a step.

        The cash is discounted from halfway. An American's holder may exercise at that level, an
        instant before it is knocked out.
        """
        contract = self.contract
        time = self.time(step + 1)
        after, cash = contract.touch(time, watch, state)
        if contract.american:
            there = Prices(np.full(len(state), contract.watches[watch].level))
            if (paid := contract.exercise_before(time, there, state)) is not None:
                knocked_out = contract.spent(after) & ~contract.spent(state)
                cash = np.where(knocked_out, np.maximum(cash, paid), cash)
        return after, self.trade.sign * np.sqrt(self.discounts[step : step + 2].prod()) * cash

    def passed(
        self, step: int, passage: Passage, state: Floats, assets: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """The same for all that a step of the prices touches. It may be on only some `assets`."""
        lognormal = self.trade.market.lognormal
        contract = self.contract
        state = state.astype(float)
        cash = np.zeros(len(state))
        for at in in_order(contract.watches):
            boundary = Boundary(contract.underlying, contract.watches[at], lognormal, assets)
            rows = boundary.touched(passage)
            state[rows], paid = self.touch(step, at, state[rows])
            cash[rows] += paid
        return state, cash

    def final_cash(self, assets: Floats) -> Floats:
        """For prices (n, asset) after any dividend, if there is no running state."""
        prices = Prices(self.contract.underlying.level(assets), assets)
        return self.act(self.steps, None, prices, assets[:, :0]).cash

    def exercise_before(self, date: int, prices: Prices | None, state: Floats) -> Floats | None:
        """Just before the date's dividend, if it has one."""
        if prices is None or date not in self.dividends or date not in self.exercise:
            return None
        paid = self.contract.exercise_before(self.time(date), prices, state)
        return None if paid is None else self.unit(date, prices) * paid

    def unit(self, date: int, prices: Prices) -> Floats:
        if self._in_first_asset and prices.assets is not None:
            return np.asarray(self.discounts[date] * prices.assets[:, 0])
        return np.asarray(self.discounts[date])
