"""The one function of the assets' prices that a contract is written on."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.contracts.ranges import Range
from dualvol_engine.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Underlying:
    kind: str  # "basket", "geometric", "outperformer", "max" or "min"
    weights: Floats  # (asset,): exponents, for a product

    @classmethod
    def outperformer(cls, assets: int) -> "Underlying":
        return cls("outperformer", np.append(-1.0, np.full(assets - 1, 1 / (assets - 1))))

    @property
    def is_product(self) -> bool:
        return self.kind in ("geometric", "outperformer")

    @property
    def is_rainbow(self) -> bool:
        return self.kind in ("max", "min")

    @property
    def is_spread(self) -> bool:
        """Whether it has weights of both signs."""
        return bool(self.weights.min() < 0 < self.weights.max())

    def level(self, prices: Floats) -> Floats:
        """`prices` is (..., asset)."""
        if self.is_product:
            return np.exp(np.log(prices) @ self.weights)
        if self.is_rainbow:
            by_asset = np.moveaxis(prices * self.weights, -1, 0).copy()  # reduces far faster
            return np.asarray(getattr(by_asset, self.kind)(axis=0))
        return prices @ self.weights

    def gradient(self, prices: Floats) -> Floats:
        """Of the level in the prices, (n, asset). A rainbow's is shared among the leaders."""
        weights = self.weights
        if self.is_product:
            return np.asarray(self.level(prices)[:, None] * weights / prices)
        if not self.is_rainbow:
            return np.tile(weights, (len(prices), 1))
        shares = np.exp(-10 * np.abs(np.log(prices * weights / self.level(prices)[:, None])))
        return np.asarray(weights * shares / shares.sum(axis=1, keepdims=True))

    def driver(self, start: Floats, prices: Floats) -> Ints:
        """(n,): the best or the worst asset at prices (n, asset). For a sum or a product, the one
        that has added most to its move from the prices `start`, (asset,)."""
        if self.is_rainbow:
            return np.asarray(getattr(prices * self.weights, f"arg{self.kind}")(axis=1))
        moves = self.weights * (np.log(prices / start) if self.is_product else prices - start)
        return np.asarray((moves * np.sign(moves.sum(axis=1, keepdims=True))).argmax(axis=1))

    def range(self, low: Floats, high: Floats) -> Range:
        """Of the level, given bounds on each price, which may be zero or infinite."""
        held = self.weights != 0 if not self.is_rainbow else np.full(len(low), True)
        own = Underlying(self.kind, self.weights[held])
        ends = np.where(self.weights > 0, [low, high], [high, low])[:, held]
        with np.errstate(divide="ignore", over="ignore"):
            return Range(*own.level(ends).tolist())

    def gross(self, prices: Floats) -> float:
        """The size of the terms that cancel in its level."""
        return float(np.abs(self.weights) @ np.abs(prices)) * (self.kind == "basket")


def multiple(first: Underlying, second: Underlying) -> float | None:
    """The positive number, if there is one, that makes the second's level the first's."""
    alike = first.kind == second.kind or len(first.weights) == 1
    if first.is_product or second.is_product:
        return 1.0 if alike and np.array_equal(first.weights, second.weights) else None
    scale = float(first.weights @ second.weights / (second.weights @ second.weights))
    same = np.allclose(first.weights, scale * second.weights, rtol=1e-14, atol=0)
    return scale if alike and same and scale > 0 else None
