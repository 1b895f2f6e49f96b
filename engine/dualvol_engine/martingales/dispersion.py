"""The martingale of a dispersion book's value. docs/books.md gives its terms."""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.bases.basis import Basis, ValueFunction
from dualvol_engine.bases.dispersion.value import FOR_VALUE, DispersionValue, Expected, batches
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.dispersion import DispersionProcess

_NUMBERS = 2**21  # in a batch of noise


class DispersionMartingale(Martingale):
    needs = ()

    def __init__(self, process: DispersionProcess, basis: Basis) -> None:
        self.process = process

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        process = self.process
        for _, normals in normal_batches(rng, paths, (process.steps, process.assets), _NUMBERS):
            yield np.concatenate([each.mix(normals) for each in process.correlations], axis=2)

    def step(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        assert isinstance(next_value, DispersionValue)
        count, options, _ = choices.shape
        flat = choices.reshape(count * options, -1)
        owners = np.arange(count).repeat(options)
        parts = [
            self._step(date, next_value, states[owners[rows]], flat[rows], noise[owners[rows]])
            for rows in batches(self.process, len(flat))
        ]
        after, increments = map(np.concatenate, zip(*parts, strict=True))
        return after.reshape(count, options, -1), -increments.reshape(count, options)

    def _step(
        self, date: int, value: DispersionValue, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        """Each pair φ(x)ψ(y) becomes φ(x)·H + Eφ·(ψ(y) − H), where H is the Hermite series of ψ up
        to `ORDER`. That has exactly the mean that `Expected` gives."""
        process = self.process
        assets = process.assets
        law = process.law(date, states, choices)
        shocks = law.shocks(process.normals(noise, choices))
        reached = law.means + shocks
        still = np.zeros_like(reached)
        smooth = value.partners(law.means, law.variances, FOR_VALUE)
        expected = Expected(
            value, choices, law, value.table(law.means, law.variances, smooth, FOR_VALUE)
        )
        owners = np.repeat(np.arange(assets, len(reached)), np.diff(value.sigmoids.starts[assets:]))
        series = _hermite_series(smooth, shocks[owners], law.variances[owners])
        rest = value.partners(reached, still, 1) - series
        realised = value.table(reached, still, series, 1)
        realised += value.without_legs().table(law.means, law.variances, rest, 1)
        after = np.exp(reached[:assets])
        increments = realised.sum(axis=(0, 1, 2, 3)) - expected.value()
        return after.T, increments + self._beyond_proxies(expected, shocks, after)

    def _beyond_proxies(self, expected: Expected, shocks: Floats, after: Floats) -> Floats:
        """The value's slope in each basket, times what the basket gains on its proxy.

        That gain has mean zero, and so has its product with any linear sum of the shocks.
        """
        assets = self.process.assets
        means = expected.law.means[assets:]
        variances = expected.law.variances[assets:]
        forwards = np.exp(means + variances / 2)
        gains = (self.process.baskets @ after - np.exp(means + shocks[assets:])) / forwards
        slopes, curvatures = (expected.derivatives(order)[assets:] for order in (1, 2))
        cross = np.einsum("bkn,kn->bn", expected.table[:, 1, 1], shocks)
        return np.sum((slopes + (curvatures - slopes) * shocks[assets:] + cross) * gains, axis=0)


def _hermite_series(derivatives: Floats, shocks: Floats, variances: Floats) -> Floats:
    """Σ derivativeⱼ·Heⱼ(shock)/j!, over the first axis, which is kept."""
    total = derivatives[:1].copy()
    previous = np.zeros_like(shocks)
    current = np.ones_like(shocks)
    for order, derivative in enumerate(derivatives[1:], start=1):
        previous, current = current, (shocks * current - variances * previous) / order
        total += derivative * current
    return total
