"""Default sizes for a control problem."""

from dataclasses import replace

import numpy as np

from dualvol_engine.bases.features.system import PILOT_PATHS
from dualvol_engine.processes.system import System
from dualvol_engine.schemes.recipe import Paths, Sizes
from dualvol_engine.schemes.sizes.rows import Row

# A call spread, written as a control problem: 0.69% wide, and 1.3% at half.
SYSTEM = Row(
    steps=64,
    unbiased_steps=64,
    training=Paths(4096, block=2048),
    policy=Paths(2048, block=512),
    dual=Paths(256, block=64),
)


def system_sizes(system: System) -> Sizes:
    row = SYSTEM
    features = system.features(system.start[None]).shape[1]
    return Sizes(
        grid=lambda steps: np.linspace(0, system.maturity, steps + 1),
        steps=row.steps,
        time_step_bias=True,
        state_size=len(system.start),
        date_bytes=8 * PILOT_PATHS * len(system.start),
        training=replace(row.training, count=row.training.count * min(features, 2)),
        policy=row.policy,
        dual=row.dual,
    )
