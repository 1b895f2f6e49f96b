"""What `submit` and a runner tell each other.

The request goes as files. A pod's log mixes both streams, so the answer is a marked line.
"""

import json
from pathlib import Path
from typing import NamedTuple

INTERRUPTED = 75  # a runner's exit status when its pod is deleted: EX_TEMPFAIL of sysexits.h
_PIECE = 1_000_000  # bytes: a secret holds at most 1 MiB
_MARK = "dualvol-answer: "


class Answer(NamedTuple):
    output: str  # for standard output
    status: int


def pieces_of(parcel: bytes) -> dict[str, bytes]:
    """By the name of each one's file."""
    starts = range(0, len(parcel), _PIECE)
    return {f"piece-{start:012}": parcel[start : start + _PIECE] for start in starts}


def parcel_in(folder: Path) -> bytes:
    return b"".join(path.read_bytes() for path in sorted(folder.glob("piece-*")))


def answer_line(output: str) -> str:
    return _MARK + json.dumps(output)


def progress_in(log: list[str]) -> list[str]:
    return [line for line in log if not line.startswith(_MARK)]


def output_in(log: list[str]) -> str | None:
    marked = [line.removeprefix(_MARK) for line in log if line.startswith(_MARK)]
    return str(json.loads(marked[-1])) if marked else None
