"""Standard output, whose reader can leave and whose disk can fill."""

import contextlib
import os
import sys

from dualvol.errors import RunError


class ReaderLeftError(Exception):
    """As `head` does, once it has what it wanted. There is nothing to report."""


def emit(text: str = "", end: str = "\n") -> None:
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        _discard_the_rest()
        if isinstance(error, BrokenPipeError):
            raise ReaderLeftError from None
        raise RunError(f"cannot write to standard output: {error.strerror}") from None


def _discard_the_rest() -> None:
    """Python would try to write it again at exit, and complain."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
