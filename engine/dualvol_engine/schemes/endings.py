"""How paths of the policy end."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.trade_scheme import TradeScheme


def endings(
    scheme: TradeScheme, coefficients: Floats, rng: np.random.Generator, paths: int
) -> tuple[Ints, Floats]:
    """The date on which each path ends, and its running state after that date."""
    fitted, parts = scheme.all_fitted(coefficients), []
    for noise in scheme.noise(rng, paths):
        dates, live = np.full(len(noise), scheme.steps), np.arange(len(noise))
        states = scheme.starts(len(noise))
        for date, later in enumerate(fitted[1:]):
            controls = scheme.choose(date, later, states[live])[0]
            step = scheme.advance(date, later, states[live], controls[:, None], noise[live, date])
            states[live], ended = step.states[:, 0], step.discounts[:, 0] == 0
            dates[live[ended]], live = date, live[~ended]
            if not len(live):
                break
        else:
            states[live] = scheme.settle(scheme.steps, states[live]).states
        parts.append((dates, states[:, scheme.factors :]))
    return np.hstack([each[0] for each in parts]), np.vstack([each[1] for each in parts])
