"""What `dualvol check` prints."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from dualvol.inputs.grid.names import some
from dualvol.problem.labels import printable
from dualvol.problem.quoted_band import bands_in_words
from dualvol.understood.phrases import listed
from dualvol.understood.tables import Cells, cells_of, schedule_cells

_WIDTH = 100
_MOST_HEADINGS = 40  # on a line. The JSON has them all


def describe_facts(facts: dict[str, Any]) -> str:
    sections = {
        "Contract": _wrapped(
            [f"Its name is {facts['name']}."] * bool(facts["name"]) + facts["contract"]
        ),
        **{title: _table(cells) for title, cells in schedule_cells(facts)},
        "Trades": _wrapped([f"{t['name']}: {t['terms']}" for t in facts.get("trades", ())]),
        **{
            printable(title): _table(cells)
            for each in facts.get("trades", ())
            for title, cells in schedule_cells(each, of=each["name"])
        },
        "Netting": _wrapped(_netting(facts.get("groups", ()))),
        "Market": _wrapped(facts["market"]),
        "Assets": _table(cells_of(facts["assets"], facts["dynamics"])),
        "Hedges": facts["hedges"] and _table(cells_of(facts["hedges"], facts["dynamics"])),
        "Band": _wrapped(list(bands_in_words(facts["suggested_bands"], len(facts["assets"])))),
        **dict(_columns(facts["columns"])),
        "Notes": _wrapped(facts["notes"]),
        "Digest of the inputs": [facts["inputs_digest"]],
    }
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)


def _columns(columns: Sequence[dict[str, Any]]) -> Iterator[tuple[str, list[str]]]:
    """For each file, its headings by what was made of them."""
    files = dict[str, dict[str, list[str]]]()
    for each in columns:
        heading = each["heading"] or f"column {each['column']}"
        use = each["use"].removesuffix(f" of {heading}")
        files.setdefault(each["file"], {}).setdefault(use, []).append(heading)
    for name, uses in files.items():
        lines = [f"{use}: {some(headings, _MOST_HEADINGS)}" for use, headings in uses.items()]
        yield printable(f"Columns of {name}"), _wrapped(lines)


def _netting(groups: Sequence[Sequence[Sequence[str]]]) -> list[str]:
    """Each group has its parts, and each part its trades' names."""
    described = (
        "; and apart from those, ".join(listed(list(map(repr, part))) for part in group)
        for group in groups
    )
    return [f"Group {at}: {each or 'its trades cancel'}." for at, each in enumerate(described, 1)]


def describe_estimate(
    estimate: dict[str, Any] | None, refusal: str | None = None, title: str = "Estimate"
) -> str:
    if estimate is None:
        return "\n  ".join([title, *_wrapped([f"None, since price would refuse it: {refusal}"])])
    cores = f"{estimate['cores']} core{'s' * (estimate['cores'] > 1)}"
    work = _duration(estimate["processor_seconds"])
    lines = [
        f"time    about {_duration(estimate['seconds'])} on {cores}, from {work} of processor time",
        f"memory  about {_size(estimate['worker_bytes'])} for each worker",
        f"store   about {_size(estimate['store_bytes'])}",
    ]
    caveats = ["The time can be out by a factor of three, and leaves out a first run's compiling."]
    if budget := estimate["budget"]:
        caveats.append(f"A tolerance can take up to {budget:g} times the time and the store.")
    return "\n  ".join([title, *lines, *_wrapped(caveats)])


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{_rounded(seconds)} s"
    return f"{_rounded(seconds / 60)} min" if seconds < 6000 else f"{_rounded(seconds / 3600)} h"


def _size(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{_rounded(count / size)} {unit}"
    return f"{_rounded(count / 1e3)} kB"


def _rounded(value: float) -> str:
    """To two digits, which is more than an estimate deserves."""
    return f"{float(f'{value:.2g}'):,.12g}"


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
