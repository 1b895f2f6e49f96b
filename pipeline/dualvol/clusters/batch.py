"""A batch system's jobs and their workers, as a `Fleet` wants to see them."""

import getpass
import itertools
import re
import shlex
import subprocess
from typing import Any

# Each prints the user's unfinished jobs, with an id at the start of a line.
_LISTINGS = {
    "slurm": "squeue --all --noheader --format=%i --user={user}",
    "pbs": "qselect -u {user}",
    "lsf": "bjobs -w -u {user}",
}
_NO_JOBS = re.compile("No (unfinished )?job found")  # bjobs says so, and may then exit with 255
_LISTING_LIMIT = 20  # seconds: no job is tended meanwhile
# dask-jobqueue takes the first number that is printed, which may be in a site's banner.
_NEW_IDS = {
    "slurm": r"(?:Submitted batch job |^(?=\d+(?:;\S+)?$))(\d+)",  # the second is --parsable's
    "pbs": r"^\s*(\d+)(?:\.\S+)?\s*$",
    "lsf": r"Job <(\d+)>",
}


class BatchQueue:
    """The dask-jobqueue cluster gives the scheduler and the job script, and has no jobs itself."""

    def __init__(self, kind: str, cluster: Any) -> None:
        self._kind = kind
        self._cluster = cluster
        self._numbers = itertools.count()
        self._jobs: dict[str, Any] = {}

    def submit(self) -> str:
        spec = self._cluster.new_spec
        name = f"job{next(self._numbers)}"
        job = spec["cls"](self._cluster.scheduler_address, name=name, **spec["options"])
        try:
            done = _hand_in(job)
        except OSError as error:
            raise RuntimeError(str(error)) from None
        found = re.search(_NEW_IDS[self._kind], done.stdout, re.MULTILINE)
        if done.returncode or found is None:
            raise RuntimeError(_reason(done))
        job.job_id = found[1]
        self._jobs[job.job_id] = job
        return str(job.job_id)

    def cancel(self, job: str) -> None:
        self._cluster.sync(self._retire, job)
        self._cluster.sync(self._jobs[job].close)
        del self._jobs[job]

    def cancel_all(self) -> None:
        while self._jobs:
            self._cluster.sync(self._jobs.popitem()[1].close)

    def listed(self) -> set[str] | None:
        try:
            command = [
                part.format(user=getpass.getuser()) for part in _LISTINGS[self._kind].split()
            ]
            done = _run(command, timeout=_LISTING_LIMIT)
        except (OSError, KeyError, subprocess.SubprocessError):
            return None
        if done.returncode and not _NO_JOBS.search(done.stdout + done.stderr):
            return None
        return set(re.findall(r"^\s*(\d+)", done.stdout, re.MULTILINE))

    def connected(self) -> dict[str, bool]:
        async def look() -> dict[str, bool]:
            found = self._workers().items()
            return {job: any(each.processing for each in workers) for job, workers in found}

        return dict(self._cluster.sync(look))

    def workers_wanted(self) -> int:
        async def look() -> Any:
            return self._cluster.scheduler.adaptive_target()

        return int(self._cluster.sync(look))

    async def _retire(self, job: str) -> None:
        """Moves what its workers hold to others."""
        if addresses := [each.address for each in self._workers().get(job, [])]:
            await self._cluster.scheduler.retire_workers(addresses)

    def _workers(self) -> dict[str, list[Any]]:
        """Only for the scheduler's own thread. Workers are named job3, or job3-0 and so on."""
        ids = {job.name: key for key, job in self._jobs.items()}
        found: dict[str, list[Any]] = {}
        for worker in self._cluster.scheduler.workers.values():
            if (key := ids.get(str(worker.name).split("-")[0])) is not None:
                found.setdefault(key, []).append(worker)
        return found


def _hand_in(job: Any) -> subprocess.CompletedProcess[str]:
    """As dask-jobqueue would, but keeping all that the command says."""
    command = shlex.split(job.submit_command)
    if getattr(job, "use_stdin", False):  # only LSF's jobs have it
        return _run(command, script=job.job_script())
    with job.job_file() as path:
        return _run([*command, path])


def _run(
    command: list[str], script: str = "", timeout: float | None = None
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command, input=script, capture_output=True, text=True, errors="replace", timeout=timeout
    )


def _reason(done: subprocess.CompletedProcess[str]) -> str:
    """On one line. A site's own checks print to either stream."""
    said = " ".join(f"{done.stdout} {done.stderr}".split())
    return said or f"it said nothing, and its exit status was {done.returncode}"
