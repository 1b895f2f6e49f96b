"""Mutual TLS, with one self-signed identity that client, scheduler and workers share."""

import os
from pathlib import Path

import distributed

from dualvol.errors import InputError
from dualvol.extras import require

FILES = ("ca.crt", "tls.crt", "tls.key")  # as in a Kubernetes TLS secret


def new_certificates() -> dict[str, str]:
    """The text of each file. They are valid for a year."""
    require("cryptography", "tls", "making certificates")
    made = distributed.Security.temporary()
    texts = made.tls_ca_file, made.tls_client_cert, made.tls_client_key
    return dict(zip(FILES, texts, strict=True))


def write_certificates(folder: Path) -> None:
    """New ones, readable only by their owner. Never replaces any."""
    certificates = new_certificates()
    if any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder} already holds certificates")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, text in certificates.items():
            with open(
                os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
            ) as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def security_from(folder: Path) -> distributed.Security:
    paths = {name: str(folder.resolve() / name) for name in FILES}
    for path in paths.values():
        if not os.access(path, os.R_OK):
            raise InputError(f"--tls: cannot read {path}")
    return security_of(paths)


def security_of(certificates: dict[str, str]) -> distributed.Security:
    """dask takes each file's path or its text."""
    authority, certificate, key = (certificates[name] for name in FILES)
    identities = {
        f"tls_{role}_{part}": given
        for role in ("client", "scheduler", "worker")
        for part, given in (("cert", certificate), ("key", key))
    }
    return distributed.Security(require_encryption=True, tls_ca_file=authority, **identities)
