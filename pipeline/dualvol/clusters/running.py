"""Connects to a cluster that is already running."""

import dask
import distributed

from dualvol.errors import InputError, RunError


def connect(
    address: str, security: distributed.Security | None = None, timeout: float = 30
) -> distributed.Client:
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
        return distributed.Client(address, timeout=timeout, security=security, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise RunError(f"cannot connect to the scheduler at {address}: {error}") from None
