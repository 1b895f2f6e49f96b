"""LSF, PBS and SLURM, against scripts that answer as their commands do."""

import os
import types

import dask_jobqueue
import pytest

from dualvol.cli import main
from dualvol.clusters.batch import BatchQueue
from dualvol.clusters.jobqueue import job_options, launch
from dualvol.clusters.spec import read_cluster
from processes import write_problem

COMMANDS = {
    "lsf": ("bsub", "bjobs", "bkill"),
    "pbs": ("qsub", "qselect", "qdel"),
    "slurm": ("sbatch", "squeue", "scancel"),
}
ACCEPTED = {
    "lsf": "echo 'Job <731> is submitted to queue <normal>.'",
    "pbs": "echo 731.head1",
    "slurm": "echo 'Submitted batch job 731'",
}
BANNER = "echo '4096 MB are reserved'"
BJOBS = "echo 'JOBID USER STAT QUEUE'; echo '731 ann PEND normal'; echo '9 ann RUN normal'"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Writes a queue's three commands, and gives its cluster file."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)

    def write(kind, submit="", listing="", job=""):
        cancel = 'echo "$@" >>cancelled'
        for name, text in zip(COMMANDS[kind], (submit, listing, cancel), strict=True):
            (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "cluster.toml").write_text(
            f'kind = "{kind}"\nworkers = 1\nhost = "127.0.0.1"\ntls = false\n'
            f'[job]\ncores = 1\nmemory = "4GB"\n{job}'
        )
        return tmp_path / "cluster.toml"

    return write


def queue_of(path):
    """With no scheduler, which submitting and listing do not need."""
    spec = read_cluster(path)
    job = getattr(dask_jobqueue, f"{spec.kind.upper()}Cluster").job_cls
    cluster = types.SimpleNamespace(
        new_spec={"cls": job, "options": job_options(spec)}, scheduler_address="tcp://127.0.0.1:1"
    )
    return BatchQueue(spec.kind, cluster)


@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.parametrize(
    ("submit", "reason"),
    [
        ("echo 'No such queue.' >&2; exit 255", "No such queue."),
        ("echo 'Give a project.'; echo 'Aborted.' >&2; exit 1", "Give a project. Aborted."),
        ("echo 'Over quota.' >&2", "Over quota."),
        (r"printf 'Refus\351' >&2; exit 1", "Refus\ufffd"),
        ("exit 3", "it said nothing, and its exit status was 3"),
    ],
)
def test_a_refusal_keeps_its_reason(site, kind, submit, reason):
    with pytest.raises(RuntimeError) as raised:
        queue_of(site(kind, submit)).submit()
    assert str(raised.value) == reason


@pytest.mark.parametrize(
    ("kind", "job", "read", "directive"),
    [
        ("lsf", "", "cat", "#BSUB -n 1"),
        ("lsf", "use_stdin = false", 'cat "$1"', "#BSUB -n 1"),
        ("pbs", "", 'cat "$1"', "#PBS -l select=1"),
        ("slurm", "", 'cat "$1"', "#SBATCH -n 1"),
    ],
)
def test_a_job_gets_its_script_and_its_own_id(site, tmp_path, kind, job, read, directive):
    submit = f"{read} >script; {BANNER}; {ACCEPTED[kind]}"
    assert queue_of(site(kind, submit, job=job)).submit() == "731"
    assert directive in (tmp_path / "script").read_text()


def test_a_parsable_id_is_read(site):
    assert queue_of(site("slurm", f"{BANNER}; echo '731;east'")).submit() == "731"


@pytest.mark.parametrize(
    ("kind", "listing", "jobs"),
    [
        ("lsf", BJOBS, {"731", "9"}),
        ("lsf", "echo 'No unfinished job found' >&2; exit 255", set()),
        ("lsf", "echo 'No unfinished job found' >&2", set()),
        ("lsf", "echo 'LSF is down. Please wait ...' >&2; exit 255", None),
        ("pbs", "echo 731.head1; echo 9.head1", {"731", "9"}),
        ("pbs", "", set()),
        ("pbs", "echo 'qselect: cannot connect to server' >&2; exit 1", None),
    ],
)
def test_an_empty_queue_is_told_from_one_that_does_not_answer(site, kind, listing, jobs):
    assert queue_of(site(kind, listing=listing)).listed() == jobs


@pytest.mark.slow
@pytest.mark.parametrize("kind", COMMANDS)
def test_the_job_is_cancelled_at_the_end(site, tmp_path, kind):
    with launch(read_cluster(site(kind, ACCEPTED[kind])), print):
        assert not (tmp_path / "cancelled").exists()
    assert (tmp_path / "cancelled").read_text() == "731\n"


@pytest.mark.slow
def test_the_command_shows_a_refusal(site, tmp_path, capsys):
    cluster = site("lsf", "echo 'No such queue.' >&2; exit 255")
    assert main(["price", str(write_problem(tmp_path)), "--cluster", str(cluster)]) == 2
    assert "dualvol: cluster.job: bsub refused it: No such queue.\n" in capsys.readouterr().err
