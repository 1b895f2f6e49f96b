"""A user's own payoff, of the final prices and of a running state."""

import numpy as np

from dualvol_engine.design import Design
from dualvol_engine.model.claim import Claim, Custom
from dualvol_engine.model.legs import Leg
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.sampled.basis import bases_for
from dualvol_engine.sampled.market import MarketScheme

_PILOT_PATHS = 4096
_POLYNOMIAL_STATES = 7


class CustomScheme(MarketScheme):
    """A state is the log prices, then the running state from before that date's fixing."""

    def __init__(
        self,
        market: Market,
        claim: Claim,
        custom: Custom,
        times: Floats,
        design: Design,
        spans: int | None,
    ) -> None:
        super().__init__(market, claim, times, design)
        self.custom, self.assets = custom, market.assets
        self.memory_size = len(custom.start)
        running = (f"state {k + 1}" for k in range(len(custom.start)))
        self.state_names = [*self.state_names, *running]
        pilot = map(self.features, self.wander(np.random.default_rng(0), _PILOT_PATHS))
        self.set_up(self.default_cubature(), bases_for(design, pilot, spans))

    def _arguments(self, states: Floats) -> tuple[Floats, Floats]:
        return np.exp(states[:, : self.assets]), states[:, self.assets :]

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        running = np.tile(self.custom.start, (len(spots), 1))
        return np.hstack([np.log(spots), running]), np.ones(len(spots))

    def carried(self, date: int, states: Floats) -> Floats:
        if self.custom.update is None or date not in self.schedule.fixings:
            return states
        running = self.custom.update(float(self.times[date]), *self._arguments(states))
        return np.hstack([states[:, : self.assets], running])

    def remembered(self, date: int, states: Floats) -> Floats:
        return self.carried(date, states)[:, self.assets :]

    def features(self, states: Floats) -> Floats:
        """The user's; else the state if it is small, with the payoff as it stands if not tiny."""
        if self.custom.features is not None:
            return self.custom.features(*self._arguments(states))
        if states.shape[1] <= 2:
            return states
        payoff = self.custom.payoff(*self._arguments(states))
        if states.shape[1] <= _POLYNOMIAL_STATES:
            return np.column_stack([states, payoff])
        logs = states[:, : self.assets]
        return np.column_stack(
            [logs.mean(axis=1), logs.std(axis=1), states[:, self.assets :], payoff]
        )

    def observed(self, date: int, states: Floats) -> Floats:
        return self.features(states)[:, 0]

    def cash(self, date: int, legs: tuple[Leg, ...], states: Floats) -> Floats:
        paid = self.custom.payoff(*self._arguments(self.carried(date, states)))
        return np.asarray(self.custom.scale * np.exp(-self.market.rate * self.times[date]) * paid)
