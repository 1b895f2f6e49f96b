"""How many scenarios a store starts with, and how many make one task and one chunk."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol.planning.plan import Plan
from dualvol_engine.schemes.recipe import Paths
from dualvol_engine.schemes.scheme import Frame

_BLOCK_BYTES = 2**25  # as stored; a task needs about five times as much memory
_LARGEST_BLOCK = 1024  # paths: Python's own work on each date no longer counts, even for one asset
_POLICY_BLOCKS = 2  # at most, in a block: with no martingale a path costs about half as much
_TRAINING_SHARE = (
    16  # training paths for each first scenario, which so cost 1% to 2% of a basket's run
)
_FEWEST_FIRST = 64  # fewer would cost as much, in Python's own work
_FIRST_BYTES = 2**24
_FEW_ASSETS = 16  # above this, what is by asset or by pair is single precision, as states are
_ASSET_STEP_SECONDS = 1e-7  # roughly, to move, record and store one price


@dataclass(frozen=True)
class ScenarioPaths(Paths):
    """A policy's rounding can depend on its batch, so paths are always simulated in the same
    batches, however many are wanted. Each block is one, but the first is cut after `first`."""

    first: int

    def batches(self, block: int) -> list[int]:
        """The sizes of those that the block's paths need."""
        if block > 0 or self.first == self.block:
            return [self.block]
        return [self.first] if self.count <= self.first else [self.first, self.block - self.first]


@dataclass(frozen=True)
class ScenarioPlan(Plan):
    """For a run that has only scenarios left to simulate."""

    scenarios: int = 0
    assets: int = 1

    @property
    def work(self) -> float:
        step_seconds = self.step_seconds + _ASSET_STEP_SECONDS * self.assets
        return step_seconds * self.scenarios * self.scheme.steps


def dtype_of(frame: Frame, dimensions: tuple[str, ...]) -> np.dtype[Any]:
    by_asset = "time" in dimensions or "date" in dimensions
    by_asset &= "asset" in dimensions or "pair" in dimensions
    return np.dtype("f4" if by_asset and frame.sizes["asset"] > _FEW_ASSETS else "f8")


def path_bytes(frame: Frame) -> int:
    """Before compression."""
    return sum(
        math.prod(frame.shape(name)) * dtype_of(frame, dimensions).itemsize
        for name, dimensions in frame.arrays.items()
    )


def first_scenarios(plan: Plan, frame: Frame) -> ScenarioPaths:
    """Those that `price` keeps. They depend on no size that a later command can raise."""
    size = path_bytes(frame)
    block = _power_of_two(_LARGEST_BLOCK, _BLOCK_BYTES // size, _POLICY_BLOCKS * plan.policy.block)
    cheap = max(plan.training.count // _TRAINING_SHARE, _FEWEST_FIRST)
    first = _power_of_two(block, cheap, _FIRST_BYTES // size)
    return ScenarioPaths(count=first, block=block, first=first)


def _power_of_two(*limits: int) -> int:
    """The largest that is within them all, or else one."""
    return 1 << max(min(limits).bit_length() - 1, 0)
