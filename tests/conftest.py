import pytest
import threadpoolctl
from hypothesis import settings

import dualvol
from dualvol.clusters.local import local_client

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def client():
    with local_client(2) as client:
        yield client


@pytest.fixture
def price(client):
    return lambda problem, store=None: dualvol.price(problem, client, store)
