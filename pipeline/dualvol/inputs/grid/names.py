"""Matches the names of assets from one file to another."""

import re
from collections.abc import Sequence

from dualvol.inputs.grid.sheets import Sheet
from dualvol.inputs.grid.vocabulary import DATA
from dualvol.problem.labels import key_of, text_of

_VENUE = re.compile(DATA["patterns"]["venue"])


def distinct_names(sheet: Sheet, cells: list[tuple[int, object]]) -> list[str]:
    seen: dict[str, int] = {}
    for number, cell in cells:
        if not key_of(cell):
            sheet.fail(number, "the name is empty")
        if key_of(cell) in seen:
            sheet.fail(
                number,
                f"the name {text_of(cell)!r} is a duplicate of one in row {seen[key_of(cell)]}",
            )
        seen[key_of(cell)] = number
    return [text_of(cell) for _, cell in cells]


def _loose(name: str) -> str:
    """BRK.B, BRK-B, BRKB, brk-b.us and BRK/B UN Equity are one ticker."""
    return re.sub(r"[\W_]", "", _VENUE.sub("", key_of(name)))


def positions(names: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """Of each name among the labels: the same one or, failing that, the only one like it."""
    exact = {key_of(label): at for at, label in enumerate(labels)}
    taken = set(map(key_of, names))
    alike: dict[str, list[int]] = {}
    for at, label in enumerate(labels):
        if key_of(label) not in taken:
            alike.setdefault(_loose(label), []).append(at)

    def position(name: str) -> int | None:
        if key_of(name) in exact:
            return exact[key_of(name)]
        found = alike.pop(_loose(name), [])
        return found[0] if len(found) == 1 else None

    return list(map(position, names))


def note_renamed(source: str, names: Sequence[str], labels: Sequence[str]) -> list[str]:
    pairs = [f"{b} for {a}" for a, b in zip(names, labels, strict=True) if key_of(a) != key_of(b)]
    return [f"In {source}, dualvol took {some(pairs)}."] if pairs else []


def some(items: Sequence[str], most: int = 6) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
