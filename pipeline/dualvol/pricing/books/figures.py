"""The figures of a result that add up over a book's runs. All are in prices."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from dualvol.books.alone import Run
from dualvol.results.dataset import STANDARD_ERRORS
from dualvol_engine.numerics.arrays import Floats

ALLOWANCES = (
    "time_step_allowance",
    "time_step_correction",
    "search_allowance",
    "fence_cost",
    "crossing_allowance",
    "policy_allowance",
)
_SLOPES = "delta", "vega_min", "vega_max"
_SIZES = "band_value", "band_value_stderr"
_ROUNDING = 1e-12  # relative, as every interval has


@dataclass(frozen=True)
class End:
    """One bound. Runs share a seed, so their errors may go together, and are added as such."""

    value: float = 0.0
    stderr: float = 0.0
    outer: float = 0.0  # the interval's end
    allowances: Floats = field(default_factory=lambda: np.zeros(len(ALLOWANCES)))

    @classmethod
    def sampled(cls, value: float, stderr: float, direction: int) -> "End":
        margin = STANDARD_ERRORS * stderr + _ROUNDING * abs(value)
        return cls(value, stderr, value + direction * margin)

    def __add__(self, other: "End") -> "End":
        return End(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def times(self, quantity: float) -> "End":
        size = abs(quantity)
        return End(
            quantity * self.value, size * self.stderr, quantity * self.outer, size * self.allowances
        )


@dataclass(frozen=True)
class Figures:
    lower: End = End()
    upper: End = End()
    regression: float = 0.0
    by_asset: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def exactly(cls, value: float) -> "Figures":
        return cls(End.sampled(value, 0.0, -1), End.sampled(value, 0.0, 1), value)

    @classmethod
    def of(cls, run: Run, result: xr.Dataset, assets: int) -> "Figures":
        """For the quantity that the book holds."""
        ends = []
        for bound, outer in zip(("lower", "upper"), result.interval.values.tolist(), strict=True):
            is_dual = bound == result.attrs["dual_gives"]
            own = [is_dual != (name == "policy_allowance") for name in ALLOWANCES]
            allowances = np.array([float(result.get(name, 0.0)) for name in ALLOWANCES]) * own
            end = End(float(result[bound]), float(result[f"{bound}_stderr"]), outer, allowances)
            ends.append(end.times(run.quantity))
        lower, upper = ends if run.quantity >= 0 else ends[::-1]
        by_asset = {name: np.zeros(assets) for name in (*_SLOPES, *_SIZES) if name in result}
        for name, values in by_asset.items():
            factor = run.quantity if name in _SLOPES else abs(run.quantity)
            values[list(run.assets)] = factor * result[name].values
        return cls(lower, upper, run.quantity * float(result.regression), by_asset)

    def __add__(self, other: "Figures") -> "Figures":
        names = {**self.by_asset, **other.by_asset}
        by_asset: dict[str, Any] = {
            name: self.by_asset.get(name, 0.0) + other.by_asset.get(name, 0.0) for name in names
        }
        regression = self.regression + other.regression
        return Figures(self.lower + other.lower, self.upper + other.upper, regression, by_asset)

    @property
    def interval(self) -> list[float]:
        return [self.lower.outer + 0.0, self.upper.outer + 0.0]

    @property
    def width(self) -> float:
        return self.upper.outer - self.lower.outer

    def policy(self, sign: int) -> End:
        """The bound that a policy gives: an ask's lower one."""
        return self.lower if sign > 0 else self.upper

    def dual(self, sign: int) -> End:
        return self.policy(-sign)

    def with_policy(self, sign: int, end: End) -> "Figures":
        return (
            dataclasses.replace(self, lower=end)
            if sign > 0
            else dataclasses.replace(self, upper=end)
        )

    def with_dual(self, sign: int, end: End) -> "Figures":
        return self.with_policy(-sign, end)


def total(figures: Iterable[Figures]) -> Figures:
    return sum(figures, Figures())


def difference(first: Figures, second: Figures) -> list[float]:
    """An interval for one price less another on the same side. Each end takes one's policy and the
    other's dual, whose noise is independent, so their errors add in squares."""

    def end(own: End, other: End, direction: int) -> float:
        saved = own.stderr + other.stderr - float(np.hypot(own.stderr, other.stderr))
        return own.outer - other.outer - direction * STANDARD_ERRORS * saved

    return [end(first.lower, second.upper, -1), end(first.upper, second.lower, 1)]
