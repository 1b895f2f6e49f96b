"""What `dualvol check` prints."""

import textwrap
from typing import Any

from dualvol.problem.labels import printable
from dualvol.understood.tables import Cells, cells_of

_WIDTH = 100


def describe_facts(facts: dict[str, Any]) -> str:
    sections = {
        "Contract": _wrapped(facts["contract"]),
        "Market": _wrapped(facts["market"]),
        "Assets": _table(cells_of(facts["assets"], facts["dynamics"])),
        "Hedges": facts["hedges"] and _table(cells_of(facts["hedges"], facts["dynamics"])),
        "Notes": _wrapped(facts["notes"]),
    }
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)


def _wrapped(sentences: list[str]) -> list[str]:
    options: dict[str, Any] = {"subsequent_indent": "  ", "break_on_hyphens": False}
    return [
        line for each in sentences for line in textwrap.wrap(printable(each), _WIDTH, **options)
    ]


def _table(cells: Cells) -> list[str]:
    rows = [list(map(printable, row)) for row in (cells.headings, *cells.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            text.rjust(width) if numeric else text.ljust(width)
            for text, width, numeric in zip(row, widths, cells.numeric, strict=True)
        ).rstrip()
        for row in rows
    ]
