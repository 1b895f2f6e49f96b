"""Calls and puts side by side."""

import collections
import itertools
from dataclasses import replace

from dualvol.inputs.cells import rough_number
from dualvol.inputs.layout import Column, Layout
from dualvol.inputs.vocabulary import bare, word_among
from dualvol.problem.labels import text_of

PRICES = ("bid", "ask", "mid", "settlement", "bid_vol", "ask_vol", "implied_vol")
_ROLES = ("bid", "ask", "mid", "bid_vol", "ask_vol", "vol")
_KINDS = ("call", "put")

Side = tuple[str | None, Layout]  # its kind, if its headings or a title give it


def sides_of(layout: Layout) -> list[Side]:
    """The file, or its left and its right with the columns that they share."""
    priced = [
        each
        for each in layout.columns
        if each.role in _ROLES or (each in layout.free and each.heading.means(*PRICES))
    ]
    if kinds := list(dict.fromkeys(each.heading.side for each in priced if each.heading.side)):
        return [
            (kind, _part(layout, [c for c in layout.columns if c.heading.side in (kind, None)]))
            for kind in kinds
        ]
    counts = collections.Counter(_identity(each) for each in priced)
    own_terms = collections.Counter(map(_identity, layout.find("kind", "kind")))
    if not counts or set(counts.values()) != {2} or set(own_terms.values()) == {1}:
        return [(None, layout)]
    by_heading = dict[str, list[Column]]()
    for column in layout.columns:
        by_heading.setdefault(_identity(column), []).append(column)
    halves = [[own[at] for own in by_heading.values()] for at in (0, -1)]
    order: list[str | None] = [*_order(layout)] or [None, None]
    return [
        (kind, _part(layout, [c for c in half if _suits(c, kind)]))
        for kind, half in zip(order, halves, strict=True)
    ]


def _identity(column: Column) -> str:
    heading = column.heading
    return column.role or (
        f"{heading.key} {sorted(heading.fields)}" if heading.key else str(column.at)
    )


def _part(layout: Layout, columns: list[Column]) -> Layout:
    """With an account of its own, until `merge` adds it to the file's."""
    return replace(layout.among(sorted(columns, key=lambda each: each.at)), uses=dict(layout.uses))


def merge(layout: Layout, parts: list[tuple[str, Layout]]) -> None:
    """Each part has its kind."""
    for kind, part in parts:
        for at, use in part.uses.items():
            is_shared = all(any(c.at == at for c in other.columns) for _, other in parts)
            layout.uses.setdefault(at, use if is_shared else f"{kind}s' {use}")


def _suits(column: Column, kind: str | None) -> bool:
    """A column headed Puts has the puts' symbols."""
    return kind is None or word_among(column.heading.key, *_KINDS) in (kind, None)


def _order(layout: Layout) -> list[str]:
    """Of the words for calls and puts, in the header or in a row above it."""
    header = [each.heading.text for each in layout.columns]
    for cells in (header, *(cells for _, cells in layout.banner[::-1]), layout.body[0][1]):
        words = (word for cell in cells for word in text_of(cell).split() if len(bare(word)) > 2)
        kinds = [kind for word in words if (kind := word_among(word, *_KINDS))]
        if len(set(kinds)) == 2:
            return list(dict.fromkeys(kinds))
    return []


def kind_by_prices(layout: Layout, strike: Column, price: Column) -> str | None:
    """A call gets cheaper as its strike rises, and a put dearer. None if that does not show."""
    rows = [[rough_number(cells[each.at]) for each in (strike, price)] for _, cells in layout.body]
    pairs = [(k, p) for k, p in rows if k is not None and p]
    steps = [(k2 - k1) * (p2 - p1) for (k1, p1), (k2, p2) in itertools.pairwise(pairs)]
    rises = sum(each > 0 for each in steps)
    falls = sum(each < 0 for each in steps)
    return "call" if falls > 2 * rises else "put" if rises > 2 * falls else None
