"""What the titles above groups of options, and a file's name, say of them."""

import datetime
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import PurePath
from typing import Any

from dualvol.inputs.columns.layout import Layout
from dualvol.inputs.grid.dates import date_readings
from dualvol.inputs.grid.sheets import is_blank
from dualvol.inputs.grid.vocabulary import word_among
from dualvol.problem.labels import text_of

_DATE = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d\d(?:\d\d)?\b|"
    r"\d\d?[ -]?[^\W\d_]{3,9}[ -]?\d\d(?:\d\d)?\b|[^\W\d_]{3,9}\.? \d\d?,? '?\d\d(?:\d\d)?\b"
)
_EXPIRY = re.compile(r"(?i)\bexp(?:ir|\b)|matur")

Titled = dict[int, Any]  # by the number of each option's row


def _titles(layout: Layout, options: Collection[int], read: Callable[[str, bool], Any]) -> Titled:
    """The last answer of `read` above each option. It is given each title, and whether that is
    below the header. It answers None to keep the last, and "" to forget it."""
    current = read(PurePath(layout.sheet.name).name.replace("_", " "), False)
    found = {}
    width = len(layout.sheet.rows[0][1])
    for number, cells in [*layout.banner, *layout.body]:
        if number in options:
            found[number] = current
            continue
        text = " ".join(text_of(each) for each in cells[:width] if not is_blank(each))
        answer = read(text, number > (layout.row or 0))
        current = current if answer is None else answer
    return found


def kinds(layout: Layout, options: Collection[int]) -> Titled:
    def read(text: str, is_below: bool) -> str | None:
        words = (word for word in re.split(r"\W+", text) if len(word) > 2)
        found = {word_among(word, "call", "put") for word in words} - {None}
        return found.pop() if len(found) == 1 else "" if found else None

    return _titles(layout, options, read)


def expiries(layout: Layout, options: Collection[int], today: datetime.date | None) -> Titled:
    """As they are typed. Above the header, a date that is not after today is the download's."""

    def dates_in(text: str, is_below: bool) -> Iterator[str]:
        for each in _DATE.findall(text):
            readings = date_readings(each).values()
            if readings and (is_below or (today and max(readings) > today)):
                yield each

    def read(text: str, is_below: bool) -> str | None:
        after = _EXPIRY.split(text)[-1]
        found = next(dates_in(after, is_below), None) or next(dates_in(text, is_below), None)
        return found or ("" if is_below and re.search(r"\d", text) else None)

    return _titles(layout, options, read)


def assets(layout: Layout, options: Collection[int], names: Collection[str]) -> Titled:
    """A title must have one name, exactly, and of more than a letter."""

    def read(text: str, is_below: bool) -> str | None:
        words = {*re.split(r"[\s,;:()#]+", text), *re.split(r"\W+", text)}
        found = [each for each in names if len(each) > 1 and each in words]
        return found[0] if len(found) == 1 else "" if found else None

    return _titles(layout, options, read)
