"""A user's own payoff, of the prices and of a running state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dualvol_engine.contracts.contract import Contract, Outcome, Prices
from dualvol_engine.contracts.deferral import Deferral
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats

_MOST_PLAIN_FEATURES = 7  # entries of the state, up to which polynomials can take them all


@dataclass(frozen=True)
class Functions:
    """They take prices (n, asset) and a running state (n, state)."""

    payoff: Callable[[Floats, Floats], Floats]
    start: Floats  # the running state today
    update: Callable[[float, Floats, Floats], Floats] | None  # at a fixing, given its time too
    features: Callable[[Floats, Floats], Floats] | None


class Custom(Contract):
    """Pays at maturity, or on exercise."""

    reads_assets = True

    def __init__(
        self,
        functions: Functions,
        assets: int,
        maturity: float,
        fixings: Sequence[float],
        exercise_times: Sequence[float],
        american: bool,
        deferral: Deferral | None = None,
    ) -> None:
        self.deferral = deferral
        self.functions = functions
        self.fixings = tuple(fixings)
        self.underlying = Underlying("basket", np.ones(assets))
        self.exercise_times = tuple(exercise_times)
        self.american = american
        self.dates = sorted({maturity, *fixings, *exercise_times})
        self.initial = list(functions.start)
        self.state_names = [f"state {k + 1}" for k in range(len(functions.start))]

    def act(self, time: float, prices: Prices, state: Floats) -> Outcome:
        assert prices.assets is not None
        if self.functions.update is not None and time in self.fixings:
            state = self.functions.update(time, prices.assets, state)
        nothing = np.zeros(len(state))
        if time == self.maturity:
            return Outcome(state, self._pay(time, prices.assets, state), nothing > 0)
        return Outcome(state, nothing, nothing > 0, self.exercise_before(time, prices, state))

    def features(self, logs: Floats, state: Floats) -> Floats:
        """The user's; else the whole state if it is small, with the payoff if it is not tiny."""
        if self.functions.features is not None:
            return self.functions.features(np.exp(logs), state)
        whole = np.hstack([logs, state])
        if whole.shape[1] <= 2:
            return whole
        payoff = self.functions.payoff(np.exp(logs), state)
        if whole.shape[1] <= _MOST_PLAIN_FEATURES:
            return np.column_stack([whole, payoff])
        return np.column_stack([logs.mean(axis=1), logs.std(axis=1), state, payoff])

    def exercise_before(self, time: float, prices: Prices, state: Floats) -> Floats | None:
        assert prices.assets is not None
        allowed = self.american or time in self.exercise_times
        return self._pay(time, prices.assets, state) if allowed else None

    def _pay(self, time: float, assets: Floats, state: Floats) -> Floats:
        paid = self.functions.payoff(assets, state)
        return self.deferral.worth(time, paid) if self.deferral else paid
