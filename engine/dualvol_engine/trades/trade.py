"""What a scheme is asked to price."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.ranges import Range
from dualvol_engine.market.market import Market, Period

_REACH = 7.0  # standard deviations; the chance beyond is that of rounding, 1e-12
_STUDIED = 4.0  # times today's prices, up and down: users ask for values there, however unlikely

T = TypeVar("T")


@dataclass(frozen=True)
class Trade:
    """Schemes always maximise, so they value `sign` times the contract: −1 for a bid.

    Exercise or default that lowers that value is an opponent's, and the trade is then a game.
    """

    market: Market
    contract: Contract
    sign: int = 1
    loss_rate: float = 0.0  # the counterparty's intensity of default, times the share lost
    _derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def once(self, derive: Callable[["Trade"], T]) -> T:
        """`derive(self)`, remembered, so that a run's grids share what is dear to compute."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return cast(T, self._derived[derive])

    @property
    def overall(self) -> Period:
        """The market, averaged over the contract's life."""
        return self.market.over(0, self.contract.maturity)

    @property
    def acts_early(self) -> bool:
        """Whether anything but the underlying at maturity matters."""
        contract = self.contract
        return contract.american or len(contract.dates) > 1 or bool(contract.state_names)

    @property
    def exercise_opposes(self) -> bool:
        """Whether there is a right of exercise that lowers what the schemes maximise."""
        contract = self.contract
        has_right = contract.american or bool(contract.exercise_times)
        return has_right and (self.sign > 0) == contract.issuer_exercises

    @property
    def default_opposes(self) -> bool:
        return self.loss_rate > 0 and self.sign > 0

    @property
    def is_game(self) -> bool:
        return self.exercise_opposes or self.default_opposes

    @property
    def opposed_at_any_time(self) -> bool:
        """Whether the opponent loses to a grid too."""
        return self.default_opposes or (self.exercise_opposes and self.contract.american)

    @property
    def bridge_errs(self) -> bool:
        """Whether a Brownian bridge leaves anything out between two dates of a grid.

        It is exact for the chance that one lognormal factor touches a level on one side of it. It
        does not say when, which matters if that brings cash.
        """
        watches = self.contract.watches
        underlying = self.contract.underlying
        market = self.market
        weights = underlying.weights
        one_factor = underlying.is_product or (np.count_nonzero(weights) == 1 and weights.sum() > 0)
        one_side = len({each.above for each in watches}) == 1
        timed = any(each.pays for each in watches) and bool(market.rate.values.any())
        return bool(watches) and not (market.lognormal and one_factor and one_side and not timed)

    @property
    def decides_at_any_time(self) -> bool:
        return self.overall.uncertain or self.contract.american or self.loss_rate > 0

    @property
    def time_step_bias(self) -> bool:
        """Whether it is worth another amount on a grid."""
        return self.decides_at_any_time or self.bridge_errs

    def levels(self, deviations: float) -> Range:
        """Of the underlying, while every price stays within so many standard deviations."""
        return self.contract.underlying.range(
            *self.market.reach(self.contract.maturity, deviations)
        )

    def value_range(self, deviations: float = np.inf) -> Range:
        """Of what the schemes maximise, on such paths. With no limit, it holds the price."""
        market = self.market

        def discounts(first: float, last: float) -> Range:
            times = np.clip([first, *market.rate.changes, last], first, last)
            factors = [market.discount(time) for time in times]
            return Range(min(factors) * np.exp(-self.loss_rate * last), max(factors))

        value = self.contract.value_range(self.levels(deviations), discounts)
        return value.times(Range(self.sign, self.sign))

    def described_within_reach(self) -> "Trade":
        """The same trade. What it pays where prices cannot go no longer shapes a basis."""
        market = self.market
        contract = self.contract
        low, high = market.reach(contract.maturity, _REACH)
        studied = np.outer([1 / _STUDIED, _STUDIED], market.spot)
        reach = contract.underlying.range(
            np.minimum(low, studied.min(axis=0)), np.maximum(high, studied.max(axis=0))
        )
        return replace(self, contract=contract.within(reach, risky=self.loss_rate > 0))
