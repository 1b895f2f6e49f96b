"""A stored run as a notebook and a terminal show it. Neither raises, whatever state it is in."""

import html
import os

from dualvol.errors import InputError, RunError
from dualvol.problem.labels import printable
from dualvol.results.stored import StoredRun
from dualvol.results.summary import summarise
from dualvol.results.text import one_line, row_blocks

_CELL = 'style="text-align: left; vertical-align: top"'  # notebooks align cells to the right


def as_text(run: StoredRun) -> str:
    try:
        state = one_line(summarise(run.loaded_result())) if run.finished else "unfinished"
    except (InputError, RunError) as error:
        state = str(error)
    return printable(f"<Run at {_name(run)}: {state}>")


def as_html(run: StoredRun) -> str:
    try:
        blocks = _blocks(run)
    except (InputError, RunError) as error:
        blocks = [[("error", str(error))]]
    bodies = ("<tbody>" + "".join(map(_row, rows)) + "</tbody>" for rows in blocks)
    return f"<table>{''.join(bodies)}</table>"


def _name(run: StoredRun) -> str:
    """From the working folder, if it is under it, since notebooks get shared."""
    return run.location.url.removeprefix(os.getcwd() + os.sep)


def _blocks(run: StoredRun) -> list[list[tuple[str, str]]]:
    name = _name(run)
    if not run.finished:
        return [[("store", name), ("status", "unfinished")]]
    blocks = row_blocks(summarise(run.loaded_result()) | {"store": name})
    return [*blocks[:-1], [*blocks[-1], ("scenarios", _scenarios(run))]]


def _scenarios(run: StoredRun) -> str:
    try:
        sizes = [each.scenarios().sizes for each in run.sides()]
    except InputError:
        return "none"
    described = (f"{each['path']:,} paths of {each['time']:,} steps" for each in sizes)
    return "; ".join(dict.fromkeys(described))


def _row(row: tuple[str, str]) -> str:
    # MathJax would read what lies between two dollar signs as a formula.
    name, text = (html.escape(printable(each)).replace("$", "<span>$</span>") for each in row)
    return f"<tr><th {_CELL}>{name}</th><td {_CELL}>{text}</td></tr>"
