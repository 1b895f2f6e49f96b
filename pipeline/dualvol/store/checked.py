"""The zarr store through which every part of a run is read and written.

- A `zarr.json` gets a checksum when it is written, which is verified and hidden when it is read.
- A chunk has a CRC32C, which zarr verifies.
- The root lists the files of `result` and `controls`, so two results cannot be mixed.
- A file that the root says has been written must be there. zarr would give NaN, or skip an array.

To a reader damage is an error. To a writer damaged metadata is absent, so it is written again.
Replacing a group removes its own arrays, and nothing that a user has left beside them.
"""

import asyncio
import builtins
import copy
import json
import posixpath
from collections.abc import AsyncIterator
from typing import Any, Self

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import WrapperStore

from dualvol.errors import InputError, RunError
from dualvol.store.checksums import Metadata, checksum, verified, with_checksum
from dualvol.store.damage import damaged

METADATA = "zarr.json"
FIRST_CHECKED_FORMAT = 3
_OWN = {METADATA, "c"}  # all that zarr puts in an array's folder
_LISTED = ("result/", "controls/")  # written in one go, when the run finishes
_BY_BLOCK = ("paths/states/", "coefficients/coefficients/", "coefficients/residual/")
_ARRAYS = {"paths": ("states", "time"), "coefficients": ("coefficients", "residual", "time")}


def _is_metadata(key: str) -> bool:
    return key.rpartition("/")[2] == METADATA


def _needs_checksums(root: Metadata | None) -> bool:
    if root is None or root.has_checksum:
        return True
    return root.attributes.get("format_version") not in range(1, FIRST_CHECKED_FORMAT)


class CheckedStore(WrapperStore[Store]):
    """Verifies what is there. It takes a missing file to be one that is not written yet."""

    # The wrapper's own would go straight to the inner store.
    _get_many = Store._get_many
    _set_many = Store._set_many

    def __init__(self, store: Store, url: str) -> None:
        super().__init__(store)
        self.url = url
        self.written: dict[str, str] = {}  # checksums of files, for the root's list

    def _with_store(self, store: Store) -> Self:
        twin = copy.copy(self)
        twin._store = store
        return twin

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await self._fetch(key, prototype, byte_range)
        if found is None or not _is_metadata(key):
            return found
        metadata = verified(found.to_bytes())
        if metadata and (metadata.has_checksum or not _needs_checksums(await self._root())):
            return prototype.buffer.from_bytes(metadata.content)
        if self.read_only or key == METADATA:
            raise damaged(self.url, key)
        return None

    async def set(self, key: str, value: Buffer) -> None:
        value = self._as_stored(key, value)
        await self._store.set(key, value)
        if key.startswith(_LISTED):
            self.written[key] = checksum(value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        await self._store.set_if_not_exists(key, self._as_stored(key, value))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in sorted(await self._nodes(prefix.strip("/"))):
            yield name

    async def delete_dir(self, prefix: str) -> None:
        prefix = prefix.rstrip("/")
        names = await self._names(prefix)
        if names <= _OWN:
            await self._store.delete_dir(prefix)
            return
        await self._store.delete(f"{prefix}/{METADATA}")
        if "c" in names:
            await self._store.delete(f"{prefix}/c")  # the one chunk of a single number
            await self._store.delete_dir(f"{prefix}/c")
        for name in await self._nodes(prefix):
            if not await self._is_group(f"{prefix}/{name}"):
                await self.delete_dir(f"{prefix}/{name}")

    async def _names(self, folder: str) -> builtins.set[str]:
        return {name async for name in self._store.list_dir(folder)}

    async def _nodes(self, folder: str) -> builtins.set[str]:
        """The arrays and groups in it, whole or not."""
        names = [name for name in await self._names(folder) if "." not in name]
        inside = await asyncio.gather(*(self._names(posixpath.join(folder, n)) for n in names))
        return {name for name, held in zip(names, inside, strict=True) if held & _OWN}

    async def _is_group(self, folder: str) -> bool:
        found = await self._store.get(f"{folder}/{METADATA}", default_buffer_prototype())
        metadata = None if found is None else verified(found.to_bytes())
        return metadata is not None and json.loads(metadata.content).get("node_type") == "group"

    def _as_stored(self, key: str, value: Buffer) -> Buffer:
        return value.from_bytes(with_checksum(value.to_bytes())) if _is_metadata(key) else value

    async def _fetch(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None
    ) -> Buffer | None:
        return await self._store.get(key, prototype, byte_range)

    async def _root(self) -> Metadata | None:
        found = await self._store.get(METADATA, default_buffer_prototype())
        return None if found is None else verified(found.to_bytes())


class Snapshot(CheckedStore):
    """For reading: a store as its root described it at one moment. All of that must be there."""

    def __init__(self, store: Store, url: str, root: Metadata) -> None:
        super().__init__(store, url)
        self.root = root
        self._header = root.attributes

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key == METADATA:
            return prototype.buffer.from_bytes(self.root.content)
        return await super().get(key, prototype, byte_range)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """A group's arrays, with any that have been lost."""
        group = prefix.strip("/")
        if self._is_listed(f"{group}/"):
            files = self._header.get("files", {})
            names = {key.split("/")[1] for key in files if key.startswith(f"{group}/")}
        elif group in _ARRAYS:
            names = set(_ARRAYS[group])
        else:
            names = await self._nodes(group)
        for name in sorted(names):
            yield name

    async def _fetch(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None
    ) -> Buffer | None:
        found = await super()._fetch(key, prototype, byte_range)
        if self._is_listed(key):
            await self._check_listed(key, found)
        elif found is None and not self._may_be_missing(key):
            if not self._header.keys() & {"plan", "round", "finished"}:
                raise InputError(f"store: the run at {self.url} has only just begun")
            raise damaged(self.url, key, "is missing")
        elif found is not None and len(found) == 0:  # zarr takes an empty shard for a gap
            raise damaged(self.url, key)
        return found

    def _is_listed(self, key: str) -> bool:
        return self.root.has_checksum and key.startswith(_LISTED)

    async def _check_listed(self, key: str, found: Buffer | None) -> None:
        files: dict[str, Any] = self._header.get("files", {})
        if files.get(key) == (None if found is None else checksum(found.to_bytes())):
            return
        now = await self._root()
        if now is not None and now.attributes.get("files") != files:
            raise RunError(f"store: a run has replaced the result in {self.url}; open it again")
        raise damaged(self.url, key, "is missing" if found is None else "is damaged")

    def _may_be_missing(self, key: str) -> bool:
        if _is_metadata(key):
            return False
        if key.startswith(_BY_BLOCK):
            return not self._header.get("finished")
        # Earlier formats left out a chunk that held only the fill value.
        return not self.root.has_checksum and key.startswith((*_LISTED, "design/"))
