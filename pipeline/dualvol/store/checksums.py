"""Checksums of metadata, which zarr does not have, and of whole files.

A `zarr.json` holds its own among its attributes. So it stays plain zarr, and neither a reader nor a
crash can come between a document and its checksum.
"""

import hashlib
import json
from typing import Any, NamedTuple

_ATTRIBUTE = "checksum"
_DIGITS = 16  # hexadecimal: against accidents, not forgery


class Metadata(NamedTuple):
    content: bytes  # without the checksum
    attributes: dict[str, Any]
    has_checksum: bool


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def with_checksum(content: bytes) -> bytes:
    document = _parsed(content)
    found = checksum(json.dumps(document).encode())
    document["attributes"][_ATTRIBUTE] = found
    return json.dumps(document, indent=2).encode()


def verified(content: bytes) -> Metadata | None:
    """None if it is not zarr's metadata, or has a checksum that it does not match."""
    try:
        document = _parsed(content)
        stored = document["attributes"].pop(_ATTRIBUTE, None)
    except (ValueError, TypeError, KeyError, AttributeError):
        return None
    plain = json.dumps(document).encode()
    if stored is not None and stored != checksum(plain):
        return None
    return Metadata(plain, document["attributes"], has_checksum=stored is not None)


def _parsed(content: bytes) -> dict[str, Any]:
    document: dict[str, Any] = json.loads(content)
    document.pop("consolidated_metadata", None)  # another tool's copy, which is never read
    return document
