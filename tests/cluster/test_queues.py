"""The cluster file, and a real one-node SLURM on loopback."""

import json
import os
import re
import shutil
import subprocess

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

JOB = '[job]\ncores = 1\nmemory = "2GB"\n'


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


def launched(slurm, folder, size, job=""):
    text = f'kind = "slurm"\nhost = "127.0.0.1"\nshared_directory = "."\n{size}\n{JOB}{job}'
    options = "--json", "--store", folder / "run", "--cluster", cluster_file(folder, text)
    return start("price", write_problem(folder), *options, env=slurm, cwd=folder)


def workers_in(folder):
    found = psutil.process_iter(["cmdline", "cwd"])
    return [p for p in found if p.info["cwd"] == str(folder) and "python" in p.info["cmdline"][0]]


@pytest.mark.slow
@pytest.mark.parametrize("size", ["workers = 1", "max_workers = 2"])
def test_a_cancelled_job_is_replaced_and_none_is_left(slurm, tmp_path, size):
    process = launched(slurm, tmp_path, size)
    wait_until((tmp_path / "run/paths/states/c").exists)
    assert listening(workers_in(tmp_path)) == {"127.0.0.1"}
    assert any("tls://127.0.0.1" in " ".join(p.info["cmdline"]) for p in workers_in(tmp_path))
    subprocess.run(["scancel", *jobs(slurm)], env=ENVIRONMENT | slurm, check=True)
    assert finish(process) == undisturbed()
    wait_until(lambda: not jobs(slurm), 30)
    assert not list(tmp_path.glob(".dualvol*"))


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
    process = launched(slurm, tmp_path, f"workers = 2\nwait = {wait}", f'queue = "{queue}"')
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
