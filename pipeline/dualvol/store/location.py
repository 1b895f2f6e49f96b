"""Where a store is: a path that every worker sees, or an s3:// URL.

Credentials come only from the environment and the usual AWS files, so they are in no URL, task,
store or message.
"""

import math
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import fsspec
import zarr.abc.store
import zarr.storage

from dualvol.errors import InputError
from dualvol.extras import require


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

    def open(self, read_only: bool = False) -> zarr.abc.store.Store:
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
        return [name.rstrip("/").rsplit("/", 1)[-1] for name in listed]

    def is_empty(self) -> bool:
        return not self.names()

    def has(self, key: str) -> bool:
        return bool(self._files.isfile(f"{self.url}/{key}"))

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._files.cat_file(f"{self.url}/{key}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes, exclusive: bool = False) -> None:
        """If `exclusive`, raises FileExistsError where the key exists, atomically."""
        mode = "create" if exclusive else "overwrite"
        self._files.pipe_file(f"{self.url}/{key}", content, mode=mode)

    def remove(self, key: str) -> None:
        if self.has(key):
            self._files.rm_file(f"{self.url}/{key}")

    def remove_partial_files(self) -> None:
        """Those that a killed writer left behind. S3 has none."""
        for path in [] if self.remote else Path(self.url).rglob("*.partial"):
            path.unlink(missing_ok=True)

    def free_bytes(self) -> float:
        if self.remote:
            return math.inf
        existing = next(each for each in (Path(self.url), *Path(self.url).parents) if each.exists())
        return shutil.disk_usage(existing).free
