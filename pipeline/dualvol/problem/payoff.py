"""A user's own payoff."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dualvol.errors import InputError
from dualvol.problem.functions import MAX_FEATURES, PROBES, Checked, call, digest, numbers
from dualvol_engine.contracts.custom import Functions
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
        self._function = function
        self._update = update
        self._features = features
        self._start = np.zeros(0) if start is None else numbers("payoff.start", start, 1)


def tried(payoff: Payoff, spot: Floats) -> tuple[Functions, str]:
    """Tries the functions on prices around the spot; also returns a digest of their values."""
    prices = spot * np.exp(0.3 * np.random.default_rng(0).standard_normal((PROBES, len(spot))))
    state = np.tile(payoff._start, (PROBES, 1))
    update = None
    features = None

    def of_both(function: Function) -> Callable[..., Any]:
        return function if update is not None else lambda prices, state: function(prices)

    if payoff._update is not None:
        update = Checked("payoff.update", payoff._update, payoff._start.shape)
        state = update(0.5, prices[::-1], update(0.25, prices, state))
    function = Checked("payoff", of_both(payoff._function), ())
    results = [function(prices, state), state]
    if payoff._features is not None:
        results.append(call("payoff.features", of_both(payoff._features), prices, state))
        count = results[-1].size // PROBES
        if not 1 <= count <= MAX_FEATURES:
            raise InputError(f"payoff.features: there are {count}; give 1 to {MAX_FEATURES}")
        features = Checked("payoff.features", of_both(payoff._features), (count,))
    return Functions(function, payoff._start, update, features), digest(results)
