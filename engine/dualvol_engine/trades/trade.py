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
    """Schemes always maximise, so they value `sign` times the contract: −1 for a bid."""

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
    def time_step_bias(self) -> bool:
        """Whether something can be decided at any time, and so is worth less on a grid."""
        return self.overall.uncertain or self.contract.american or self.loss_rate > 0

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
