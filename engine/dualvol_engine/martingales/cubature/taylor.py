"""A martingale for log prices on very short steps, which needs no cubature.

For the noise u, with covariance Σ, and the value's Hessian H where the step is centred,

    ΔM = ½[f(u) − f(−u)] + ½[uᵀHu − trace HΣ].

Each term has mean zero whatever f and H are. It misses only f's terms of the fourth order.
"""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.cubature.probes import derivatives_at
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.log_prices.process import LogPriceProcess


class TaylorMartingale(Martingale):
    def __init__(self, process: LogPriceProcess) -> None:
        self.process = process

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        shape = self.process.steps, self.process.assets
        return (normals for _, normals in normal_batches(rng, paths, shape))

    def step(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        mover = self.process.movers[date]
        ends = mover(states, choices, np.stack([noise, -noise], axis=1))
        values = next_value(ends.reshape(-1, ends.shape[3])).reshape(ends.shape[:3])
        centres = mover.centres(states, mover.period.vol_mid[None, None])[:, 0]
        hessians = derivatives_at(next_value, mover, centres, at_kink=False).hessians
        shocks = (ends[:, :, 0] - ends[:, :, 1])[..., : mover.assets] / 2
        sigma = choices[..., : mover.assets]
        forms = hessians[:, None] * mover.correlations.matrices_of(choices[..., mover.assets :])
        even = np.vecdot(shocks @ hessians, shocks)
        even -= mover.length * np.vecdot((sigma[:, :, None] @ forms)[:, :, 0], sigma)
        return ends[:, :, 0], (values[..., 1] - values[..., 0] - even) / 2
