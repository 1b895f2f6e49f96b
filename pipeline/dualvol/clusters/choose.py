"""Finds the cluster that a run should use."""

import contextlib
from contextlib import AbstractContextManager

import distributed

from dualvol.clusters.local import local_client
from dualvol.errors import RunError

_CONNECT_SECONDS = 10


def given_or_local(client: distributed.Client | None) -> AbstractContextManager[distributed.Client]:
    """The given client, else the active one, else a new cluster inside this process."""
    try:
        return contextlib.nullcontext(client or distributed.default_client())
    except ValueError:
        return local_client()


def connect(address: str) -> distributed.Client:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"--scheduler: cannot connect to {address}: {error}") from None
