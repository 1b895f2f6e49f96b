"""Where a store is: a path that every worker sees, or an s3:// URL.

Credentials come only from the environment and the usual AWS files, so they are in no URL, task,
store or message.
"""

import contextlib
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import fsspec
import zarr.abc.store
import zarr.storage

from dualvol.errors import InputError
from dualvol.extras import require
from dualvol.store.checked import CheckedStore
from dualvol.store.outage import SettingsError

_DRAFT = ".draft"
_PARTIAL = "[0-9a-f]" * 32 + ".partial"  # how zarr's unfinished files end, and ours


@dataclass(frozen=True)
class Location:
    url: str
    # A command begins by listing the store that it was given, and a run by creating a file there.
    _untried: set[str] = field(default_factory=set, compare=False, repr=False)

    @classmethod
    def parse(cls, store: str | os.PathLike[str]) -> "Location":
        text = os.fspath(store).removeprefix("file://")
        if text and "://" not in text:
            return cls(os.path.abspath(os.path.expanduser(text)))
        if re.search("[@?#]", text):  # it may hold a secret, so it is not repeated
            raise InputError("store: a URL takes no credentials or query; use the AWS_* variables")
        if not re.fullmatch(r"s3://[\w.-]+/.*[^/]/*", text):
            raise InputError("store: expected a path, or a URL like s3://bucket/name")
        require("s3fs", "s3", "an s3:// store")
        return cls(text.rstrip("/"), {"list", "create"})

    @property
    def remote(self) -> bool:
        return self.url.startswith("s3://")

    @property
    def _files(self) -> fsspec.AbstractFileSystem:
        return self._s3(asynchronous=False) if self.remote else fsspec.filesystem("file")

    def _s3(self, asynchronous: bool) -> fsspec.AbstractFileSystem:
        from dualvol.store.s3 import S3Files  # which needs the extra

        return S3Files(self.url, asynchronous=asynchronous)

    @contextlib.contextmanager
    def _trying(self, step: str) -> Iterator[None]:
        """A wrong bucket or key is bad input only at first. Later, it must not undo a run."""
        first = step in self._untried
        self._untried.discard(step)
        try:
            yield
        except SettingsError as error:
            if first:
                raise InputError(str(error)) from None
            raise

    def child(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def open(self, read_only: bool = False) -> CheckedStore:
        return CheckedStore(self.unchecked(read_only), self.url)

    def unchecked(self, read_only: bool) -> zarr.abc.store.Store:
        if self.remote:
            path = self.url.removeprefix("s3://")
            return zarr.storage.FsspecStore(self._s3(asynchronous=True), read_only, path)
        return zarr.storage.LocalStore(self.url, read_only=read_only)

    def names(self, folder: str = "") -> list[str]:
        """What is directly under the store, or under one of its folders."""
        with self._trying("list"):
            try:
                listed = self._files.ls(f"{self.url}/{folder}".rstrip("/"), detail=False)
            except (FileNotFoundError, NotADirectoryError):
                return []
            except (OSError, ValueError) as error:  # only of a local path
                raise InputError(f"store: cannot list {self.url}: {type(error).__name__}") from None
        return [name.rstrip("/").rsplit("/", 1)[-1] for name in listed if not name.endswith(_DRAFT)]

    def names_below(self, folder: str) -> list[str]:
        """The same, without looking up any name that is not there: NFS would go on answering "no
        such file" for up to a minute after another machine had written it."""
        parts = folder.split("/")
        there = all(part in self.names("/".join(parts[:at])) for at, part in enumerate(parts))
        return self.names(folder) if there else []

    def is_empty(self) -> bool:
        return not self.names()

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._files.cat_file(f"{self.url}/{key}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        self._files.pipe_file(f"{self.url}/{key}", content)

    def replace(self, key: str, content: bytes) -> None:
        """A reader sees the old file or the new one, even if this process is killed."""
        if self.remote:
            self.write(key, content)
            return
        path = Path(self.url, key)
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        path.parent.mkdir(exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)

    def overwrite(self, key: str, content: bytes) -> None:
        """With as many bytes as it has. The file is never empty, however long the disk stalls,
        and it stays the same file, whose changes NFS shows at once."""
        if self.remote:
            self.write(key, content)
            return
        with open(f"{self.url}/{key}", "r+b") as file:
            file.write(content)

    def create(self, key: str, content: bytes) -> None:
        """Of all who try at once, one writes the file and the others get FileExistsError."""
        if self.remote:
            with self._trying("create"):
                self._files.pipe_file(f"{self.url}/{key}", content, mode="create")
            return
        path = Path(self.url, key)
        draft = Path(self.url, f"{uuid.uuid4().hex}{_DRAFT}")
        try:
            draft.write_bytes(content)
            try:
                os.link(draft, path)  # atomic on NFS too, and the file appears whole
            except FileExistsError:
                if draft.stat().st_nlink < 2:  # NFS also says so of a link whose reply was lost
                    raise
            except OSError:  # a file system without hard links
                with path.open("xb") as file:
                    file.write(content)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._files.rm_file(f"{self.url}/{key}")

    def clear(self) -> None:
        for name in self.names():
            with contextlib.suppress(FileNotFoundError):
                self._files.rm(f"{self.url}/{name}", recursive=True)

    def remove_partial_files(self) -> None:
        """Those that a killed writer left behind. S3 has none."""
        for path in [] if self.remote else Path(self.url).rglob(f"*{_PARTIAL}"):
            path.unlink(missing_ok=True)

    def free_bytes(self) -> float:
        if self.remote:
            return math.inf
        existing = next(each for each in (Path(self.url), *Path(self.url).parents) if each.exists())
        return shutil.disk_usage(existing).free
