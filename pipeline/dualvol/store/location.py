"""Where a store is, and what can be asked of that place without opening it."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import zarr.abc.store
import zarr.storage

from dualvol.errors import InputError


@dataclass(frozen=True)
class Location:
    url: str

    @classmethod
    def parse(cls, store: str | os.PathLike[str]) -> "Location":
        text = os.fspath(store)
        if not text or "://" in text:
            raise InputError(f"store: {text!r} is not a path")
        return cls(os.path.abspath(os.path.expanduser(text)))

    def child(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def open(self, read_only: bool = False) -> zarr.abc.store.Store:
        return zarr.storage.LocalStore(self.url, read_only=read_only)

    def is_empty(self) -> bool:
        path = Path(self.url)
        return not path.exists() or (path.is_dir() and not any(path.iterdir()))

    def has(self, key: str) -> bool:
        return Path(self.url, key).is_file()

    def free_bytes(self) -> float:
        existing = next(each for each in (Path(self.url), *Path(self.url).parents) if each.exists())
        return shutil.disk_usage(existing).free
