"""Machine code on disk, in a folder that many machines may share.

A file's name is a digest of all that decides its content, so there is no index to race for. Its
content has a checksum. Whatever goes wrong with a file or the folder costs only a compilation.
"""

import contextlib
import functools
import hashlib
import os
import re
import uuid
from pathlib import Path

_PACKAGES = Path(__file__).parents[2]
_CHECKSUM = hashlib.sha256().digest_size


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
    path = _path(key)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(key, content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _path(key: str) -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = hashlib.sha256(key.encode()).hexdigest()[:32]
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "dualvol", f"{name}.kernel")
