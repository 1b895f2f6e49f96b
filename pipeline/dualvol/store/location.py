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
from dataclasses import dataclass
from pathlib import Path

import fsspec
import zarr.abc.store
import zarr.storage

from dualvol.errors import InputError
from dualvol.extras import require
from dualvol.store.checked import CheckedStore

_DRAFT = ".draft"


@dataclass(frozen=True)
class Location:
    url: str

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
        return cls(text.rstrip("/"))

    @property
    def remote(self) -> bool:
        return self.url.startswith("s3://")

    @property
    def _files(self) -> fsspec.AbstractFileSystem:
        if self.remote:
            return fsspec.filesystem("s3", use_listings_cache=False)
        return fsspec.filesystem("file")

    def child(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def open(self, read_only: bool = False) -> CheckedStore:
        return CheckedStore(self.unchecked(read_only), self.url)

    def unchecked(self, read_only: bool) -> zarr.abc.store.Store:
        if self.remote:
            options = {"use_listings_cache": False}
            return zarr.storage.FsspecStore.from_url(self.url, options, read_only=read_only)
        return zarr.storage.LocalStore(self.url, read_only=read_only)

    def names(self, folder: str = "") -> list[str]:
        """What is directly under the store, or under one of its folders."""
        try:
            listed = self._files.ls(f"{self.url}/{folder}".rstrip("/"), detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        except Exception as error:  # botocore's have no common base with OSError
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
        for path in [] if self.remote else Path(self.url).rglob("*.partial"):
            path.unlink(missing_ok=True)

    def free_bytes(self) -> float:
        if self.remote:
            return math.inf
        existing = next(each for each in (Path(self.url), *Path(self.url).parents) if each.exists())
        return shutil.disk_usage(existing).free
