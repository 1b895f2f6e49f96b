"""How a part of a store that cannot be trusted, read or written is reported."""

import contextlib
import errno
from collections.abc import Iterator

from dualvol.errors import InputError, RunError

_SHORT_FILE = (errno.EINVAL, errno.ESTALE)  # a read beyond its end, or of one that was replaced
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_UNDECODABLE = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)


class DamageError(RunError):
    """Not an `InputError`, which the report takes to mean that a run has no such plot."""


def damaged(url: str, part: str, fault: str = "is damaged") -> DamageError:
    return DamageError(
        f"store: {part} {fault} in {url}; run the same price command to rewrite it "
        "(with a new store, if an earlier dualvol wrote this one)"
    )


def is_damage(error: Exception) -> bool:
    """A failed checksum, or how a truncated or garbled file fails before one is reached."""
    if isinstance(error, InputError | RunError):
        return isinstance(error, DamageError)
    if isinstance(error, OSError) and not isinstance(error, ValueError):  # zarr has some of both
        return error.errno in _SHORT_FILE
    return isinstance(error, _UNDECODABLE)


@contextlib.contextmanager
def reading(url: str, part: str) -> Iterator[None]:
    """Whatever goes wrong inside becomes one line that names the part."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        if is_damage(error):
            raise damaged(url, part) from error
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise RunError(f"store: cannot read {part} in {url}: {cause}") from error


@contextlib.contextmanager
def writing(url: str) -> Iterator[None]:
    """A read-only store, or a full disk, becomes one line."""
    try:
        yield
    except OSError as error:
        if error.errno in _FORBIDDEN and str(error.filename).startswith(url):
            raise InputError(
                f"store: cannot write {url}: {error.strerror}. Choose another store, or only read "
                "this one with `dualvol show`"
            ) from None
        if error.errno in _FULL:
            raise RunError(
                f"the disk of {url} is full ({error.strerror}). Free some space and run "
                "the same command again"
            ) from None
        raise
