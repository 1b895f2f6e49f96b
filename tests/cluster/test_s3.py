"""Against moto's S3 server, on loopback."""

import collections
import json
import signal
import subprocess
import sys
import urllib.request

import boto3
import pytest

from dualvol import InputError
from helpers import problem
from processes import (
    ENVIRONMENT,
    finish,
    free_port,
    numbers,
    start,
    undisturbed,
    wait_until,
    write_problem,
)

SECRET = "not-a-real-secret-4f9a"


@pytest.fixture(scope="module")
def s3():
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    url = f"http://127.0.0.1:{port}"

    def answers():
        try:
            return urllib.request.urlopen(f"{url}/moto-api/")
        except OSError:
            return None

    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(answers).close()
            bucket = boto3.resource(
                "s3",
                "us-east-1",
                endpoint_url=url,
                aws_access_key_id="test",
                aws_secret_access_key=SECRET,
            )
            yield (
                bucket.create_bucket(Bucket="runs"),
                {
                    "AWS_ENDPOINT_URL": url,
                    "AWS_ACCESS_KEY_ID": "test",
                    "AWS_SECRET_ACCESS_KEY": SECRET,
                    "AWS_DEFAULT_REGION": "us-east-1",
                    "AWS_EC2_METADATA_DISABLED": "true",
                },
            )
        finally:
            server.terminate()


@pytest.mark.slow
def test_a_run_on_s3_is_locked_killed_resumed_and_shown(s3, tmp_path):
    bucket, env = s3
    command = "price", write_problem(tmp_path), "--json", "--store", "s3://runs/one.zarr"
    first = start(*command, env=env)
    wait_until(lambda: list(bucket.objects.filter(Prefix="one.zarr/lock")))
    first.send_signal(signal.SIGSTOP)
    second = start(*command, env=env)
    assert "in use by a live run" in second.communicate()[1]
    first.send_signal(signal.SIGCONT)
    wait_until(lambda: list(bucket.objects.filter(Prefix="one.zarr/coefficients/coefficients/c")))
    first.kill()
    assert SECRET not in "".join(first.communicate())
    bucket.Object("one.zarr/paths/states/c/0/0/0").delete()
    bucket.put_object(Key="one.zarr/zarr.json", Body=b"{")
    bucket.put_object(Key="one.zarr/dual/samples/zarr.json", Body=b"{")
    refusal = start("show", "s3://runs/one.zarr", env=env).communicate()[1]
    assert refusal.startswith("dualvol: store: zarr.json is damaged")

    assert finish(start(*command, env=env)) == undisturbed()
    shown = start("show", "s3://runs/one.zarr", "--json", env=env).communicate()[0]
    assert numbers(json.loads(shown)) == undisturbed()
    stored = [each.get()["Body"].read() for each in bucket.objects.filter(Prefix="one.zarr/")]
    keys = [each.key for each in bucket.objects.filter(Prefix="one.zarr/")]
    objects = collections.Counter(key.split("/")[1] for key in keys)
    nodes = sum(key.startswith("one.zarr/result/") and key.endswith("zarr.json") for key in keys)
    assert objects.pop("design") < 15
    assert objects.pop("result") < 2 * nodes  # a chunk for each array
    assert objects.total() < 45
    assert not any(SECRET.encode() in each for each in stored)


@pytest.mark.parametrize(
    ("store", "message"),
    [("s3://runs/taken", "something other"), ("s3://absent/run", "cannot write")],
)
def test_a_taken_prefix_or_an_absent_bucket_is_bad_input(s3, tmp_path, store, message):
    s3[0].put_object(Key="taken/notes.txt", Body=b"precious")
    process = start("price", write_problem(tmp_path), "--store", store, env=s3[1])
    assert message in process.communicate()[1]
    assert process.returncode == 2


def test_credentials_in_a_url_are_refused_and_not_repeated(price):
    with pytest.raises(InputError, match="no credentials") as raised:
        price(problem(), f"s3://key:{SECRET}@runs/a")
    assert SECRET not in str(raised.value)


def test_a_missing_extra_is_named(price, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    with pytest.raises(InputError, match="the extra 's3'"):
        price(problem(), "s3://runs/a")
