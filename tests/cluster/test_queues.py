"""The cluster file, and a real one-node SLURM on loopback."""

import json
import os
import re
import shutil
import subprocess
import time
import urllib.request

import dask_jobqueue
import psutil
import pytest

from dualvol import InputError
from dualvol.clusters.jobqueue import job_options
from dualvol.clusters.spec import read_cluster
from processes import (
    CLUSTER,
    ENVIRONMENT,
    finish,
    listening,
    numbers,
    start,
    undisturbed,
    wait_until,
    write_problem,
)

JOB = '[job]\ncores = 2\nmemory = "4GB"\n'


def cluster_file(folder, text):
    (folder / "cluster.toml").write_text(text)
    return folder / "cluster.toml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kind = "slrum"', "did you mean 'slurm'?"),
        ('kind = "slurm"\nhost = "a"', "cluster.workers: give it"),
        ('kind = "slurm"\nworkers = 2', "cluster.host: give it or `interface`"),
        ('kind = "slurm"\nworkers = 2\nhost = "0.0.0.0"', "cluster.host: give it"),
        ('kind = "pbs"\nmin_workers = 3\nmax_workers = 2', "cluster.min_workers: must be at most"),
        ('kind = "kubernetes"\nworkers = 2', "cluster.manifest: required"),
        (
            'kind = "lsf"\nworkers = 2\nhost = "a"\n' + JOB + "wall_time = 1",
            "did you mean 'walltime'?",
        ),
        (
            'kind = "slurm"\nworkers = 2\nhost = "a"\n[job]\ncores = 1',
            "cluster.job.memory: required",
        ),
    ],
)
def test_bad_cluster_files(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        job_options(read_cluster(cluster_file(tmp_path, text)))


@pytest.mark.parametrize(
    ("kind", "directive"), [("slurm", "#SBATCH -p"), ("pbs", "#PBS -q"), ("lsf", "#BSUB -q")]
)
def test_the_example_file_makes_a_job_script_for_each_queue(tmp_path, monkeypatch, kind, directive):
    monkeypatch.setattr(dask_jobqueue.lsf, "lsf_version", lambda: None, raising=False)
    text = (
        (CLUSTER / "slurm/cluster.toml").read_text().replace('kind = "slurm"', f'kind = "{kind}"')
    )
    options = job_options(read_cluster(cluster_file(tmp_path, text)))
    job = getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls(
        "tls://127.0.0.1:1", "w", **options
    )
    assert f"{directive} compute" in job.job_script()
    assert "--nthreads 1" in job.job_script()


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not os.environ.get("CI") and (os.geteuid() or not shutil.which("slurmctld")):
        pytest.skip("needs root, and cluster/slurm/one-node.sh install")
    folder = tmp_path_factory.mktemp("slurm")
    subprocess.run([CLUSTER / "slurm/one-node.sh", "start", folder], check=True)
    yield {"SLURM_CONF": str(folder / "slurm.conf")}
    subprocess.run([CLUSTER / "slurm/one-node.sh", "stop", folder], check=True)


def jobs(slurm):
    return subprocess.check_output(
        ["squeue", "-h", "-o", "%i"], env=ENVIRONMENT | slurm, text=True
    ).split()


def launched(slurm, folder, size, job=JOB):
    text = f'kind = "slurm"\nhost = "127.0.0.1"\nshared_directory = "."\n{size}\n{job}'
    options = "--json", "--store", folder / "run", "--cluster", cluster_file(folder, text)
    return start("price", write_problem(folder), *options, env=slurm, cwd=folder)


def workers_in(folder):
    found = psutil.process_iter(["cmdline", "cwd"])
    return [p for p in found if p.info["cwd"] == str(folder) and "python" in p.info["cmdline"][0]]


def command(slurm, *words):
    subprocess.run(words, env=ENVIRONMENT | slurm, check=True)


@pytest.mark.slow
def test_a_run_survives_a_long_wait_and_the_loss_of_its_jobs(slurm, tmp_path):
    process = launched(slurm, tmp_path, "workers = 3", f'{JOB}queue = "closed"')
    try:
        waiting = wait_until(lambda: len(found := jobs(slurm)) == 2 and sorted(found))
        time.sleep(65)
        assert sorted(jobs(slurm)) == waiting
        opening = os.read(process.stderr.fileno(), 2**16).decode()
        root = re.search(r"(http://127.0.0.1:\d+)/dualvol", opening)[1]
        with urllib.request.urlopen(f"{root}/metrics") as reply:
            assert 'dualvol_runs{state="running"} 1.0' in reply.read().decode()
        command(slurm, "scontrol", "update", "PartitionName=closed", "State=UP")
        wait_until((tmp_path / "run/coefficients/coefficients/c").exists)
        assert listening(workers_in(tmp_path)) == {"127.0.0.1"}
        assert any("tls://127.0.0.1" in " ".join(p.info["cmdline"]) for p in workers_in(tmp_path))
        command(slurm, "scancel", *waiting)
        printed, said = process.communicate(timeout=300)
        said = opening + said
    finally:
        process.terminate()
        command(slurm, "scontrol", "update", "PartitionName=closed", "State=DOWN")
    assert process.returncode == 0, said
    assert numbers(json.loads(printed)) == undisturbed()
    assert "2 jobs pending" in said
    assert said.index(f"job {waiting[0]} was lost") < said.index("\nregress")
    wait_until(lambda: not jobs(slurm), 30)
    assert not list(tmp_path.glob(".dualvol*"))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_job_cancelled_while_pending_is_replaced_on_a_cluster_that_adapts(slurm, tmp_path):
    late = f'{JOB}job_extra_directives = ["--begin=now+10"]'
    process = launched(slurm, tmp_path, "max_workers = 4", late)
    next(line for line in process.stderr if "1 job pending" in line)
    command(slurm, "scancel", *jobs(slurm))
    assert finish(process) == undisturbed()
    wait_until(lambda: not jobs(slurm), 30)


@pytest.mark.slow
def test_workers_near_their_memory_limit_go_on(slurm, tmp_path):
    """They are far above 80% of it, and only the stop at 95% is turned off."""
    job = JOB.replace("4GB", "400MB") + (
        'job_script_prologue = ["export DASK_DISTRIBUTED__WORKER__MEMORY__TERMINATE=False"]'
    )
    assert finish(launched(slurm, tmp_path, "workers = 2", job)) == undisturbed()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wait", "queue", "message"),
    [
        (6, "closed", "no workers for 6 s"),
        (600, "closed", "interrupted"),
        (6, "absent", "invalid partition"),
    ],
)
def test_jobs_that_never_start_are_cancelled(slurm, tmp_path, wait, queue, message):
    process = launched(slurm, tmp_path, f"workers = 4\nwait = {wait}", f'{JOB}queue = "{queue}"')
    if message == "interrupted":
        wait_until(lambda: len(jobs(slurm)) == 2)
        process.terminate()
    assert message in process.communicate(timeout=90)[1]
    wait_until(lambda: not jobs(slurm), 30)


@pytest.mark.slow
def test_the_batch_script_runs_inside_one_allocation(slurm, tmp_path):
    script = [CLUSTER / "slurm/dualvol.sbatch", write_problem(tmp_path), tmp_path / "run", "--json"]
    command = ["sbatch", "--wait", "--ntasks=2", "--output=out", "--error=err", *script]
    done = subprocess.run(
        command, env=ENVIRONMENT | slurm | {"DUALVOL_INTERFACE": "lo"}, cwd=tmp_path, timeout=400
    )
    assert done.returncode == 0, (tmp_path / "err").read_text()
    assert numbers(json.loads((tmp_path / "out").read_text())) == undisturbed()
    assert not list(tmp_path.glob(".dualvol*"))
