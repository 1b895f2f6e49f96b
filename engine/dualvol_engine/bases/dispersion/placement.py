"""Where each coordinate's sigmoids go, and the training states that cover them."""

import os
from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.basket.training import scatter_prices
from dualvol_engine.bases.dispersion.kernels import Sigmoids
from dualvol_engine.bases.dispersion.reference import Reference
from dualvol_engine.numerics.arrays import Floats, Ints


def T(n, v):
    return float(os.environ.get(n, v))


_REACH = T("REACH", 3.0)  # standard deviations at the highest volatility
_HEAD_START = T("HEAD", 0.15)  # of the maturity
_EVEN_SHARE = T("EVEN", 0.1)  # of the sigmoids, which ignore the strikes
_SCALE = T("SCALE", 0.6)
_WIDTH = T("WIDTH", 0.9)  # in spacings
_PULLED = T("PULLED", 0.3)
_PLACED = T("PLACED", 0.6)
_LEAST_DEVIATION = 1e-3
_MOST_KINKS = 4  # that raise a coordinate's count
_BISECTIONS = 32
_FAR_DOWN = -1000.0  # below the logarithm of any number


class Kinks(NamedTuple):
    """Of one coordinate, on each date: (date, kink). One that has passed has no weight."""

    logs: Floats
    scales: Floats  # about how far the lowest volatility smooths it
    weights: Floats  # they add up to 1 on a date, or else to 0


class Placement:
    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self.process = process = reference.process
        self.lowest = (reference.variances_at(0.0) * reference.variances) ** 0.5
        highest = reference.variances_at(1.0)
        self.reach = _REACH * np.sqrt(highest + _HEAD_START * highest[-1]) + _LEAST_DEVIATION
        forwards = np.exp(process.coordinates(process.spot[None]).T + reference.growths)
        paid = np.zeros_like(forwards)
        for date, amounts in process.schedule.dividends.items():
            paid[date + 1 :] += np.append(amounts, process.baskets @ amounts)
        self.middles = np.log(np.maximum(forwards - paid, forwards / 4)) - reference.variances / 2
        self.dividends = np.array([reference.dividends_ahead(d) for d in range(process.steps + 1)])

    def counts(self, knots: int) -> Ints:
        """By coordinate: `knots` for one kink, half that for none, and more for several."""
        kinks = np.array([self.kinks(k).logs.shape[1] for k in range(len(self.reach.T))])
        counts = np.where(kinks, knots * np.clip(kinks, 1, _MOST_KINKS) ** 0.5, knots / 2)
        counts[self.process.assets :] *= T("HUB", 1.25)
        return 1 + np.maximum(np.rint(counts), 2).astype(np.int64)

    def kinks(self, coordinate: int) -> Kinks:
        reference = self.reference
        changes = np.abs(reference.above - reference.below).sum(axis=0)
        own = (reference.coordinates == coordinate) & (reference.strikes > 0) & (changes > 0)
        ends = reference.dates[own]
        growths = reference.growths[:, coordinate]
        variances = self.lowest[:, coordinate]
        logs = np.log(reference.strikes[own] + self.dividends[:, own])
        left = np.maximum(variances[ends] - variances[:, None], 0)
        weights = np.sqrt(changes[own]) * (np.arange(len(growths))[:, None] < ends)
        return Kinks(
            logs=logs - (growths[ends] - growths[:, None]),
            scales=_SCALE * np.sqrt(left) + _LEAST_DEVIATION,
            weights=weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300),
        )

    def centres_and_widths(self, counts: Ints) -> Floats:
        """(2, date, sigmoid)."""
        return np.concatenate(
            [self._placed(k, count - 1) for k, count in enumerate(counts)], axis=2
        )

    def _placed(self, coordinate: int, count: int) -> Floats:
        """The spacing grows with the distance from a kink, as the value's own scale does."""
        logs, scales, weights = (each[:, None] for each in self.kinks(coordinate))
        middle = self.middles[:, coordinate, None]
        reach = self.reach[:, coordinate, None]

        def measure(x: Floats) -> Floats:
            near = np.sum(weights * np.arcsinh((x[..., None] - logs) / scales), axis=2)
            return np.asarray(near + _EVEN_SHARE * _REACH * x / reach)

        low = np.repeat(middle - reach, 2 * count + 1, axis=1)
        high = low + 2 * reach
        wanted = measure(low) + np.linspace(0, 1, 2 * count + 1) * (measure(high) - measure(low))
        for _ in range(_BISECTIONS):
            points = (low + high) / 2
            beyond = measure(points) > wanted
            low, high = np.where(beyond, low, points), np.where(beyond, points, high)
        centres = np.pad(points[:, 1::2], [(0, 0), (1, 0)], constant_values=_FAR_DOWN)
        return np.array(
            [centres, np.pad(_WIDTH * np.diff(points[:, ::2]), [(0, 0), (1, 0)], "edge")]
        )

    def training_states(
        self, rng: np.random.Generator, paths: int, sigmoids: list[Sigmoids]
    ) -> Floats:
        process = self.process
        basket = process.trade.contract.underlying
        scattered = scatter_prices(process.overall, process.times, rng, paths, basket)
        kinks = [self.kinks(k) for k in range(process.assets)]
        states = np.empty((process.steps, paths, process.assets))
        forwards = np.log(process.spot) + self.reference.growths[:, : process.assets]
        for date, prices in zip(range(process.steps), scattered, strict=False):
            logs = np.log(prices) + (self.middles[date, : process.assets] - forwards[date])
            baskets = rng.integers(len(process.baskets), size=paths)
            weights = process.baskets[baskets]
            levels = np.exp(_drawn(rng, sigmoids[date], process.assets + baskets))
            levels = np.where(
                rng.random(paths) < _PLACED, levels, np.sum(weights * np.exp(logs), 1)
            )
            logs = np.log(_shifted(np.exp(logs), weights, weights > 0, levels))
            pulled = rng.random(logs.shape) < _PULLED
            for j, own in enumerate(kinks):
                if own.weights[date].any():
                    rows = np.flatnonzero(pulled[:, j])
                    at = np.abs(
                        logs[rows, j, None] - own.logs[date] + 1e9 * (own.weights[date] == 0)
                    ).argmin(axis=1)
                    factor = np.minimum(
                        2 * own.scales[date, at] * _REACH / self.reach[date, j], 1
                    ) ** rng.random(len(rows))
                    logs[rows, j] = own.logs[date, at] + factor * (
                        logs[rows, j] - own.logs[date, at]
                    )
            states[date] = _shifted(np.exp(logs), weights, ~pulled & (weights > 0), levels)
        return states


def _drawn(rng: np.random.Generator, sigmoids: Sigmoids, coordinates: Ints) -> Floats:
    """As many near each sigmoid of those coordinates as near any other."""
    at = rng.integers(sigmoids.starts[coordinates] + 1, sigmoids.starts[coordinates + 1])
    return np.asarray(sigmoids.centres[at] + sigmoids.widths[at] * rng.uniform(-0.6, 0.6, len(at)))


def _shifted(prices: Floats, weights: Floats, free: Floats, levels: Floats) -> Floats:
    """The free prices move by one factor, toward each state's basket being at its level."""
    held = weights * prices
    movable = np.sum(held * free, axis=1)
    factors = 1 + (levels - held.sum(axis=1)) / np.maximum(movable, 1e-300)
    return np.asarray(prices * np.where(free, np.clip(factors, 0.2, 5)[:, None], 1))
