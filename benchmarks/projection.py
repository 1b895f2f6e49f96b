"""Projects a measured run to many workers. It is a model, not a measurement."""

import collections
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from dask.utils import key_split

from dualvol.plan import Plan

_SCHEDULER_SECONDS = 1e-3  # per task, assumed: the scheduler is one thread
_STORE_BYTES_PER_SECOND = 10e9  # assumed, for all workers together
_ROUND_TRIP = 0.01  # seconds for each link of a chain of tasks, assumed
_FAN_IN = 8


def project(plan: Plan, tasks: list[dict[str, Any]], result: Any, workers: int) -> Iterator[str]:
    times, sizes = collections.defaultdict(list), collections.defaultdict(list)
    for task in tasks:
        name = key_split(task["key"])
        times[name].append(
            sum(s["stop"] - s["start"] for s in task["startstops"] if s["action"] == "compute")
        )
        sizes[name].append(task["nbytes"])
    yield from ["", "| task | count | mean time | mean result |", "|---|---|---|---|"]
    for name in sorted(times, key=lambda each: -sum(times[each]))[:7]:
        mean = f"{1e3 * np.mean(times[name]):,.1f} ms"
        yield f"| `{name}` | {len(times[name]):,} | {mean} | {np.mean(sizes[name]) / 1e3:,.1f} kB |"
    yield ""
    yield f"The store takes {plan.store_bytes / 1e9:.1f} GB, written once and read once."

    def seconds(count: int, scale: int) -> tuple[float, str]:
        def waves(name: str, dates: int = 1) -> float:
            side_by_side = len(times[name]) * scale / dates
            return dates * math.ceil(side_by_side / count) * float(np.mean(times[name]))

        steps, blocks = plan.scheme.steps, plan.training.blocks * scale
        links = 1 + math.ceil(math.log(blocks, _FAN_IN))
        store = scale * plan.store_bytes / _STORE_BYTES_PER_SECOND
        chain = steps * (links * _ROUND_TRIP + np.mean(times["regress_solve"]))
        scheduler = _SCHEDULER_SECONDS * steps * blocks * _FAN_IN / (_FAN_IN - 1)
        parts = {
            "simulating": max(waves("simulate_block"), store),
            "the chain of dates": chain,
            "policy blocks": waves("policy_block"),
            "dual blocks": waves("dual_block"),
        }
        regression = {
            "regression blocks": waves("regress_block", steps),
            "the scheduler": scheduler,
            "the store": store,
        }
        slowest = max(regression, key=lambda name: regression[name])
        parts[slowest] = regression[slowest]
        return sum(parts.values()), max(parts, key=lambda name: parts[name])

    yield from ["", "| paths | workers | projected time | largest part |", "|---|---|---|---|"]
    for scale, count in ((1, workers), (1, 100), (1, 1000), (100, 100), (100, 1000)):
        total, limit = seconds(count, scale)
        measured = f" (measured: {float(result.seconds.sum()):.0f} s)" * (count == workers)
        yield f"| {scale}× the default | {count:,} | {total:,.0f} s{measured} | {limit} |"
