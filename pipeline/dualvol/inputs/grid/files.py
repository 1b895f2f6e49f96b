"""Reads a user's file as bytes or text, within a size limit."""

import codecs
import os
import re
import stat
import tomllib
from pathlib import Path
from typing import Any

from dualvol.errors import InputError

_PROBLEM_BYTES = 50_000_000
_KEY_PARTS = 32  # ours have three. tomllib's time and memory go as the square of the number
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""
_DEEP_KEY = re.compile(rf"(?:^|[{{,\[])(?:{_KEY_PART}){{{_KEY_PARTS}}}", re.MULTILINE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            too_large = stat.S_ISREG(status.st_mode) and status.st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if too_large or len(content) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit / 1e6:.0f} MB")
    return content


def decode(name: str, content: bytes, legacy: str | None = None) -> tuple[str, bool]:
    """The text, and whether Windows-1252 had to be assumed because nothing marks the encoding."""
    encoding = next((each for mark, each in _MARKS if content.startswith(mark)), None)
    if encoding is None and 5 * (head := content[:200]).count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            return content.decode(encoding or "utf-8"), False
        except UnicodeError:
            if encoding is not None:
                raise
            return content.decode(legacy or "cp1252"), legacy is None
    except UnicodeError as error:
        raise InputError(f"{name}: cannot be read as text ({error}); see market.encoding") from None
    except LookupError:
        raise InputError(f"market.encoding: {legacy!r} is not a text encoding") from None


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text, guessed = decode(str(Path(path)), read_bytes(path, _PROBLEM_BYTES))
    if guessed and any(not line.partition("#")[0].isascii() for line in text.splitlines()):
        raise InputError(f"{path}: has accented text in a legacy code page; save it as UTF-8")
    text = text if "\n" in text else text.replace("\r", "\n")
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}: line {line}: a key has more than {_KEY_PARTS} dotted parts")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a TOML file: {error}") from None
