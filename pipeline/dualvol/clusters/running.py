"""Connects to a cluster that is already running."""

import contextlib
import warnings
from collections.abc import Iterator

import dask
import distributed
from distributed.versions import VersionMismatchWarning

from dualvol.clusters.local import quiet_logger
from dualvol.errors import InputError, RunError


@contextlib.contextmanager
def connect(
    address: str, security: distributed.Security | None = None, timeout: float = 30
) -> Iterator[distributed.Client]:
    """Without `security`, dask's configuration supplies any certificates."""
    if (
        address.startswith("tls://")
        and security is None
        and not dask.config.get("distributed.comm.tls.client.cert")
    ):
        raise InputError(
            "--scheduler: a tls:// address needs --tls, or certificates in dask's configuration"
        )
    try:
        with warnings.catch_warnings():  # of harmless differences too; a run checks what matters
            warnings.simplefilter("ignore", VersionMismatchWarning)
            options = {"timeout": timeout, "security": security, "set_as_default": False}
            client = distributed.Client(address, **options)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise RunError(f"cannot connect to the scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        with quiet_logger("distributed.client"):  # it logs a traceback if it was reconnecting
            client.close()
