"""How paths of the policy end."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.trade_scheme import TradeScheme


def endings(
    scheme: TradeScheme, coefficients: Floats, rng: np.random.Generator, paths: int
) -> tuple[Ints, Floats]:
    """The date on which each path ends, and its running state after that date.

    The contract must have no right of exercise.
    """
    fitted, parts = scheme.all_fitted(coefficients), []
    for noise in scheme.noise(rng, paths):
        dates, live = np.full(len(noise), scheme.steps), np.arange(len(noise))
        states = scheme.starts(len(noise))
        for date in range(scheme.steps + 1):
            states[live], outcome = scheme.settle(date, states[live])
            if outcome is not None:
                ended = scheme.contract.core_ended(outcome)
                dates[live[ended]], live = date, live[~ended]
            if date == scheme.steps or not len(live):
                break
            later, own = fitted[date + 1], noise[live, date]
            states[live] = scheme.dynamics.followed(date, later, states[live], own)
        parts.append((dates, states[:, scheme.factors :]))
    return np.hstack([each[0] for each in parts]), np.vstack([each[1] for each in parts])
