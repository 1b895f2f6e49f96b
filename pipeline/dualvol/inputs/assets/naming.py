"""Which column of an asset table names the assets."""

import re
from collections.abc import Sequence

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import is_number
from dualvol.inputs.grid.names import distinct_names, positions, some
from dualvol.inputs.grid.sheets import Row
from dualvol.problem.labels import key_of, text_of

NAMES = ("name", "asset", "ticker", "id", "row_label")
_LESSER_NAMES = ("description", "identifier")
# These give way to market.names.
_OTHER_NAMES = ("other_ticker", "stock", "underlying", "other_name", "other_identifier")


def name_columns(layout: Layout, is_fund: bool, labels: list[str]) -> list[Column]:
    """Any of which can name the assets, best first. A fund's names are less exact than tickers."""
    if told := layout.find("name"):
        return told
    first = layout.columns[0]
    is_unheaded = first in layout.free and not first.heading.text and layout.row is not None
    is_full = all(text_of(cells[0]) for _, cells in layout.body)
    found = layout.find("", *["ticker"] * is_fund, *NAMES) + [first] * (is_unheaded and is_full)
    found += layout.find("", *_LESSER_NAMES, *_OTHER_NAMES)
    # Whatever its heading, a column is of names if it has the other files', or is the only text.
    half = len(layout.body) / 2
    found += [c for c in layout.free if labels and _matched(layout.body, c, labels) > half]
    unknown = [each for each in layout.free if not each.heading.fields]
    texts = [each for each in unknown if not all(map(is_number, layout.sample(each)))]
    if not found and len(texts) == 1 and not layout.is_dated(texts[0]):
        own = layout.sample(texts[0])
        found += texts * (len(set(own)) == len(own) > half)

    def numbers_rows(column: Column) -> bool:
        """As pandas and R do, even once they are sorted or filtered."""
        is_index = not column.heading.text or column.heading.means("row_label")
        return is_index and all(
            re.fullmatch(r"\d{1,3}", each) for each in _texts(layout.body, column)
        )

    return sorted(dict.fromkeys(found), key=numbers_rows)


def _texts(body: Sequence[Row], column: Column) -> list[str]:
    return [text_of(cells[column.at]) for _, cells in body]


def _matched(body: Sequence[Row], column: Column, labels: list[str]) -> int:
    return len(body) - positions(_texts(body, column), labels).count(None)


def read_names(
    layout: Layout, body: list[Row], columns: list[Column], labels: list[str], are_given: bool
) -> list[str] | None:
    """From the column that the other files use, and that tells the assets apart. `are_given` if
    market.names lists them, and so gives the rows' order."""

    def merit(column: Column) -> tuple[int, bool]:
        keys = set(map(key_of, _texts(body, column))) - {""}
        return _matched(body, column, labels), len(keys) == len(body)

    if not columns:
        return None
    best = max(columns, key=merit)
    is_certain = best.role or not best.heading.text or best.heading.means(*NAMES, *_LESSER_NAMES)
    matched, is_distinct = merit(best)
    if not is_certain and ((are_given and not matched) or not (best.heading.fields or is_distinct)):
        return None
    if labels and not is_certain and not matched and len(body) > 1:
        layout.refuse(
            f"none of the names under {best} is among the other files', {some(labels)}",
            ("If its rows are in their order", {"ignore": list(map(layout.place, columns))}),
        )
    layout.use(best, "name")
    names = _texts(body, best)
    keys = list(map(key_of, names))
    if len(set(keys)) < len(keys):
        names = _told_apart(layout, body, names, [*layout.find("", "place"), *columns])
    return distinct_names(
        layout.sheet, [(n, name) for (n, _), name in zip(body, names, strict=True)]
    )


def _told_apart(
    layout: Layout, body: list[Row], names: list[str], columns: list[Column]
) -> list[str]:
    """Two exchanges can give one ticker to two companies."""
    rows = dict[str, list[int]]()
    for at, name in enumerate(names):
        rows.setdefault(key_of(name), []).append(at)
    names = list(names)
    renamed = []
    for shared in (each for key, each in rows.items() if key and len(each) > 1):
        for column in columns:
            texts = _texts([body[at] for at in shared], column)
            if len(set(map(key_of, texts)) - {""}) == len(shared):
                for at, text in zip(shared, texts, strict=True):
                    names[at] = f"{names[at]} ({text})"
                    renamed.append(names[at])
                break
    if renamed:
        layout.note(f"assets that share a name are called {some(renamed)}.")
    return names


def aliases(body: list[Row], columns: list[Column], names: list[str] | None) -> dict[str, str]:
    """The asset that each name in the file stands for, by its key."""
    found = dict[str, set[str]]()
    for column in columns if names else ():
        for text, name in zip(_texts(body, column), names or (), strict=True):
            found.setdefault(key_of(text), set()).add(name)
    return {key: each.pop() for key, each in found.items() if key and len(each) == 1}
