"""Machine code on disk, in a folder that many machines may share.

A file's name is a digest of all that decides its content, so there is no index to race for. Its
content has a checksum. Whatever goes wrong with a file or the folder costs only a compilation.
"""

import functools
import hashlib
import os
import re
import uuid
from pathlib import Path

_PACKAGES = Path(__file__).parents[2]
_CHECKSUM = hashlib.sha256().digest_size

failed_saves: list[OSError] = []  # in this process


@functools.cache
def source_digest(module: str) -> str:
    """Of the module and of every engine file that it imports, since callees are compiled in."""
    source = _PACKAGES.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")
    imported = re.findall(r"^from (dualvol_engine\.[\w.]+) import", source, re.MULTILINE)
    text = "".join([source, *map(source_digest, imported)])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def load(key: str) -> bytes | None:
    try:
        stored = _path(key).read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM:]
    return content if stored[:_CHECKSUM] == _checksum(key, content) else None


def save(key: str, content: bytes) -> None:
    try:
        _write(_path(key), _checksum(key, content) + content)
    except OSError as error:
        failed_saves.append(error)


def folder() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "dualvol")


def is_empty() -> bool:
    try:
        return not any(folder().glob("*.kernel"))
    except OSError:
        return True


def try_writing() -> None:
    """Raises the `OSError` that saving a kernel would meet."""
    probe = folder() / f"{uuid.uuid4().hex}.probe"
    _write(probe, b"probe")
    probe.unlink()


def _write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _path(key: str) -> Path:
    name = hashlib.sha256(key.encode()).hexdigest()[:32]
    return folder() / f"{name}.kernel"
