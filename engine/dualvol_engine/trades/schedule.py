"""A contract on a time grid, among the dividends and in today's money."""

from dataclasses import replace

import numpy as np

from dualvol_engine.contracts.contract import Outcome, Prices
from dualvol_engine.numerics.arrays import Floats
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

    def time(self, date: int) -> float:
        return self.own_times.get(date, float(self.times[date]))

    def acts(self, date: int) -> bool:
        return date in self.own_times or date in self.exercise

    def following(self, date: int) -> int:
        """The next of the contract's own dates, or else maturity."""
        return min((each for each in self.own_times if each > date), default=self.steps)

    def is_sharp(self, date: int) -> bool:
        """Whether it acts, with enough at stake that the step into it needs care."""
        return self.acts(date) and self.stakes.get(date, 1.0) >= _SLIGHT_STAKE

    def kinks(self, date: int) -> list[float]:
        """The levels, after any dividend, at which the date puts a kink in the value."""
        return self._on(date, self._all_kinks)

    def near_kinks(self, date: int) -> list[float]:
        """Those that a basis should follow."""
        return self._on(date, self._near_kinks)

    def _on(self, date: int, kinks: dict[int, list[float]]) -> list[float]:
        own = [each for each in kinks if each == date or (each > date and date in self.exercise)]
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
            outcome = self.contract.act(self.time(date), after, state)
            unit = self.unit(date, after)
            cash = unit * outcome.cash
            if outcome.exercise is not None:
                own = cash + unit * outcome.exercise
                exercise = own if exercise is None else np.maximum(own, exercise)
        if date == self.steps and exercise is not None:
            cash = np.maximum(cash, exercise)
            exercise = None
        return replace(outcome, cash=cash, exercise=exercise)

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
