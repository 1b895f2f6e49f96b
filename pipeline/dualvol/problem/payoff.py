"""A user's own payoff."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dualvol.errors import InputError
from dualvol.problem.functions import MAX_FEATURES, PROBES, Checked, call, digest, numbers
from dualvol_engine.model.claim import Custom
from dualvol_engine.numerics.arrays import Floats

Function = Callable[..., ArrayLike]


class Payoff:
    """A payoff in Python, for `contract={"maturity": ..., "payoff": Payoff(...)}`.

    Functions work on batches: `prices` is (n, asset) and `state` is (n, len(start)).

    Args:
        function: prices → (n,); or, with a running state, (prices, state) → (n,).
        start: the running state today.
        update: (t, prices, state) → the state after a fixing at time t.
        features: with the arguments of `function`, → (n, feature), to regress on. Poor ones widen
            the interval and do not invalidate it.
    """

    def __init__(
        self,
        function: Function,
        *,
        start: ArrayLike | None = None,
        update: Function | None = None,
        features: Function | None = None,
    ) -> None:
        if (start is None) != (update is None):
            raise InputError("payoff: a running state needs both `start` and `update`")
        self._function, self._update, self._features = function, update, features
        self._start = np.zeros(0) if start is None else numbers("payoff.start", start, 1)

    @property
    def _has_state(self) -> bool:
        return self._update is not None

    def _checked(self, spot: Floats) -> tuple[Custom, str]:
        """Tries the functions on prices around the spot; also returns a digest of their values."""
        prices = spot * np.exp(0.3 * np.random.default_rng(0).standard_normal((PROBES, len(spot))))
        state, update, features = np.tile(self._start, (PROBES, 1)), None, None
        if self._update is not None:
            update = Checked("payoff.update", self._update, self._start.shape)
            state = update(0.5, prices[::-1], update(0.25, prices, state))
        payoff = Checked("payoff", self._of_both(self._function), ())
        results = [payoff(prices, state), state]
        if self._features is not None:
            results.append(call("payoff.features", self._of_both(self._features), prices, state))
            count = results[-1].size // PROBES
            if not 1 <= count <= MAX_FEATURES:
                raise InputError(f"payoff.features: there are {count}; give 1 to {MAX_FEATURES}")
            features = Checked("payoff.features", self._of_both(self._features), (count,))
        return Custom(payoff, self._start, update, features), digest(results)

    def _of_both(self, function: Function) -> Callable[..., Any]:
        return function if self._has_state else lambda prices, state: function(prices)
