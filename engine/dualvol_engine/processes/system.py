"""A controlled diffusion with rewards, given by functions on batches.

They take the time t, states x of shape (n, state) and controls a of shape (n, control).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats

Coefficient = Callable[[float, Floats, Floats], Floats]


@dataclass(frozen=True)
class System:
    start: Floats  # (state,)
    maturity: float
    noise_size: int
    drift: Coefficient  # (n, state)
    diffusion: Coefficient  # (n, state, noise)
    reward: Coefficient  # (n,)
    discount: Coefficient  # (n,)
    payoff: Callable[[Floats], Floats]  # (n,)
    features: Callable[[Floats], Floats]  # (n, feature)
    hedge: Callable[[float, Floats], Floats] | None  # (n, state)
    net: Floats  # (option, control)
    spacing: Floats | None  # (control,): of the net, if it stands for the whole box around it

    def euler(
        self, time: float, length: float, states: Floats, controls: Floats
    ) -> tuple[Floats, Floats]:
        """The mean of the next states, and their loadings on standard normals."""
        mean = states + length * self.drift(time, states, controls)
        return mean, np.sqrt(length) * self.diffusion(time, states, controls)
