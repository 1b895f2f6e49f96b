"""Mutual TLS, with one self-signed identity that client, scheduler and workers share."""

import os
from pathlib import Path

import distributed

from dualvol.errors import InputError
from dualvol.extras import require

FILES = ("ca.crt", "tls.crt", "tls.key")  # as in a Kubernetes TLS secret


def write_certificates(folder: Path) -> None:
    """New ones, valid for a year, readable only by their owner. Never replaces any."""
    require("cryptography", "tls", "making certificates")
    if any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder} already holds certificates")
    made = distributed.Security.temporary()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, text in zip(
            FILES, (made.tls_ca_file, made.tls_client_cert, made.tls_client_key), strict=True
        ):
            with open(
                os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
            ) as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def security_from(folder: Path) -> distributed.Security:
    authority, certificate, key = paths = [str(folder.resolve() / name) for name in FILES]
    for path in paths:
        if not os.access(path, os.R_OK):
            raise InputError(f"--tls: cannot read {path}")
    identities = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", certificate), ("key", key))
    }
    return distributed.Security(require_encryption=True, tls_ca_file=authority, **identities)
