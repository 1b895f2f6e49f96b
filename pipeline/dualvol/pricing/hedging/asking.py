"""Runs an oracle's work as tasks, and keeps their results in the store for a run that resumes."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dualvol.errors import RunError
from dualvol.passes.job import Job
from dualvol.passes.runner import Runner
from dualvol_engine.hedging.mixture import Estimate
from dualvol_engine.hedging.oracle import Oracle, Position
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator

_FILE = "search.json"
_FEWEST_PATHS = 64


@dataclass(frozen=True)
class HedgeJob(Job):
    oracle: Oracle = field(kw_only=True)


def hedge_response(job: HedgeJob, policy: Position) -> Floats:
    """All get the same noise, so that their differences have little."""
    return job.oracle.respond(policy, generator(job.plan.seed, Stream.HEDGE_SEARCH))


def hedge_block(job: HedgeJob, policy: Position, stream: tuple[Any, ...], paths: int) -> Floats:
    """The means, and then their covariance."""
    found = Estimate.of(job.oracle.sample(policy, generator(job.plan.seed, *stream), paths))
    return np.append(found.means, found.covariance)


class Asker:
    def __init__(self, runner: Runner) -> None:
        assert isinstance(runner.job, HedgeJob)
        self.runner = runner
        self.job = runner.job
        self.oracle = runner.job.oracle
        self._keeps = self.job.kept and not self.job.has_functions
        self._graphs = 0
        self._known = self._stored() if self._keeps else {}

    def respond(self, policies: Sequence[Position]) -> list[Floats]:
        if self.runner.stop.is_set():
            raise KeyboardInterrupt
        known = len(self._known)
        if self.oracle.quick:
            responses = [hedge_response(self.job, each) for each in policies]
        else:
            responses = self._run(hedge_response, [(each,) for each in policies])
        computed = self.oracle.quick or len(self._known) > known
        self.runner.progress.advance(len(policies), computed)
        return responses

    def estimate(
        self, mixture: Sequence[tuple[float, Position]], paths: int, stream: tuple[Any, ...]
    ) -> Estimate:
        """Each policy gets its share of the paths, and its own noise from the stream."""
        shares = []
        calls = list[tuple[Any, ...]]()
        for share, policy in mixture:
            count = max(round(share * paths), _FEWEST_PATHS)
            blocks = -(-count // self.oracle.block)
            for _ in range(blocks):
                shares.append(share / blocks)
                calls.append((policy, (*stream, len(calls)), count // blocks))
        size = 1 + len(mixture[0][1].bought)
        rows = self._run(hedge_block, calls)
        return Estimate.mixed(
            shares, [Estimate(r[:size], r[size:].reshape(size, -1)) for r in rows]
        )

    def _run(self, function: Callable[..., Floats], calls: list[tuple[Any, ...]]) -> list[Floats]:
        keys = [_digest(repr(each)) for each in calls]
        self._graphs = self._graphs + 1
        new = {key: each for key, each in zip(keys, calls, strict=True) if key not in self._known}
        tasks = [
            self.runner.add(function, (self._graphs, k), *c) for k, c in enumerate(new.values())
        ]
        for key, found in zip(new, self.runner.run(tasks, weight=0), strict=True):
            if not np.isfinite(found).all():
                raise RunError("the search for hedges gave a value that is not finite")
            self._known[key] = found.tolist()
        if new and self._keeps:
            self.job.lock.check()
            content = {"results": self._known, "digest": _digest(json.dumps(self._known))}
            self.job.lock.location.write(_FILE, json.dumps(content).encode())
        return [np.array(self._known[key]) for key in keys]

    def _stored(self) -> dict[str, list[float]]:
        """Nothing, if the file is not whole."""
        with contextlib.suppress(ValueError, KeyError, TypeError):
            content = json.loads(self.job.lock.location.read(_FILE) or b"")
            if content["digest"] == _digest(json.dumps(content["results"])):
                return dict(content["results"])
        return {}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
