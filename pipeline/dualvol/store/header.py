"""The root's attributes, which say whose store it is, and the spare copy that can restore them."""

import contextlib
import json
import os
from typing import Any

import zarr

from dualvol.errors import InputError
from dualvol.store.checked import FIRST_CHECKED_FORMAT, METADATA, Snapshot
from dualvol.store.checksums import Metadata, checksum, verified, with_checksum
from dualvol.store.damage import DamageError, damaged, reading
from dualvol.store.location import Location

FORMAT_VERSION = 3
_SPARE = "header"


def open_root(location: Location) -> zarr.Group:
    """An existing store's root, read-only, if this version can read it."""
    store = Snapshot(location.unchecked(read_only=True), location.url, _read_root(location))
    with reading(location.url, METADATA):
        return zarr.open_group(store, mode="r", zarr_format=3)


def _read_root(location: Location) -> Metadata:
    names = location.names()
    if not names:
        raise InputError(f"store: there is no run at {location.url}")
    with reading(location.url, METADATA):
        content = location.read(METADATA) if METADATA in names else None
    root = None if content is None else verified(content)
    version = _format_of(root)
    if root is not None and version is not None:
        if version > FORMAT_VERSION:
            raise InputError(
                f"store: {location.url} has format {version}, so it needs a newer dualvol"
            )
        if root.has_checksum or 0 < version < FIRST_CHECKED_FORMAT:
            return root
    if _was_ours(content, names):
        raise damaged(location.url, METADATA, "is missing" if content is None else "is damaged")
    raise InputError(f"store: {location.url} holds something other than a dualvol run")


def _format_of(root: Metadata | None) -> int | None:
    if root is None or root.attributes.get("format") != "dualvol":
        return None
    version = root.attributes.get("format_version")
    return version if isinstance(version, int) else None


def _was_ours(content: bytes | None, names: list[str]) -> bool:
    """A root that is whole and never names dualvol is somebody else's, whatever is beside it."""
    if content is not None and b'"dualvol"' in content:
        return True
    with contextlib.suppress(ValueError):
        json.loads(content or b"")
        return False
    return "problem" in names and bool({_SPARE, "result", "paths"} & set(names))


def create_root(location: Location, header: dict[str, Any]) -> None:
    """Exclusively, so that of two runs that start together only one names the store."""
    try:
        if not location.remote:
            os.makedirs(location.url, exist_ok=True)
        with contextlib.suppress(FileExistsError):
            location.create(METADATA, _group(header))
    except OSError as error:
        raise InputError(f"store: cannot write {location.url}: {error.strerror or error}") from None


def read_header(location: Location) -> dict[str, Any]:
    """From the spare copy, if the root is damaged."""
    try:
        return _read_root(location).attributes
    except DamageError:
        spare = _read_spare(location)
    if spare is None:
        raise InputError(
            f"store: {METADATA} is damaged in {location.url}, and nothing else there says which "
            "run it holds; remove it, or choose another store"
        )
    return spare


def mend_header(location: Location, header: dict[str, Any]) -> bool:
    """For the holder of the lock. Returns whether the root had to be written again."""
    if _read_spare(location) is None:
        location.replace(f"{_SPARE}/{METADATA}", _group(header))
    try:
        _read_root(location)
    except DamageError:
        if content := location.read(METADATA):  # the damage may be somebody's edit
            location.replace(f"{_SPARE}/damaged-{checksum(content)}.json", content)
        location.replace(METADATA, _group(header))
        return True
    return False


def _read_spare(location: Location) -> dict[str, Any] | None:
    spare = verified(location.read(f"{_SPARE}/{METADATA}") or b"")
    if spare is None or not spare.has_checksum or _format_of(spare) is None:
        return None
    return spare.attributes


def _group(attributes: dict[str, Any]) -> bytes:
    group = {"attributes": attributes, "zarr_format": 3, "node_type": "group"}
    return with_checksum(json.dumps(group).encode())
