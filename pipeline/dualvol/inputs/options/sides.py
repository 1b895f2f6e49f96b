"""Calls and puts side by side."""

import collections
import itertools
from dataclasses import replace

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.cells import rough_number
from dualvol.inputs.grid.vocabulary import bare, word_among
from dualvol.inputs.options.quote_prices import FIELDS, ROLES, Prices
from dualvol.inputs.options.terms import TermColumns
from dualvol.problem.labels import text_of

_KINDS = ("call", "put")

Side = tuple[str | None, Layout]  # its kind, if its headings or a title give it


def sides_of(layout: Layout) -> list[Side]:
    """The file, or its left and its right with the columns that they share."""
    priced = [each for each in layout.columns if each.role in ROLES] or layout.find(
        "", *FIELDS, "price"
    )
    priced.sort(key=lambda each: each.at)
    kinds = list(dict.fromkeys(each.heading.side for each in priced if each.heading.side))
    has_plain_bid = any(c.heading.means("bid") and not c.heading.side for c in priced)
    if kinds and not (has_plain_bid and layout.find("kind", "kind")):
        return _by_headings(layout, priced, kinds)
    by_heading = collections.defaultdict(list)
    for column in layout.columns:
        by_heading[_identity(column)].append(column)
    kind_counts = {len(by_heading[_identity(each)]) for each in layout.find("kind", "kind")}
    if not any(len(by_heading[_identity(each)]) == 2 for each in priced) or kind_counts == {1}:
        return [(None, layout)]
    halves = [[own[at] for own in by_heading.values()] for at in (0, -1)]
    return [
        (kind, _part(layout, [each for each in half if _suits(each, kind)]))
        for kind, half in zip(_order(layout), halves, strict=True)
    ]


def _by_headings(layout: Layout, priced: list[Column], kinds: list[str]) -> list[Side]:
    """Beside Put bid, a plain Bid is the call's."""
    plain = [each for each in priced if not each.heading.side]
    if len(kinds) == 1 and any(each.heading.means("bid", "bid_vol") for each in plain):
        other = _KINDS[kinds[0] == "call"]
        for each in plain:
            layout.columns[each.at] = replace(each, heading=replace(each.heading, side=other))
        kinds = [other, *kinds] if priced[0] in plain else [*kinds, other]
    return [
        (kind, _part(layout, [c for c in layout.columns if c.heading.side in (kind, None)]))
        for kind in kinds
    ]


def _identity(column: Column) -> str:
    """The same for a column and its twin on the other side."""
    heading = column.heading
    return column.role or f"{heading.key or column.at} {sorted(heading.fields)}"


def _part(layout: Layout, columns: list[Column]) -> Layout:
    """With an account of its own, until `merge` adds it to the file's."""
    return replace(layout.among(sorted(columns, key=lambda each: each.at)), uses=dict(layout.uses))


def merge(layout: Layout, parts: list[Layout]) -> None:
    for part in parts:
        layout.uses |= part.uses


def _suits(column: Column, kind: str | None) -> bool:
    """A column headed Puts has the puts' symbols."""
    own = word_among(column.heading.key, *_KINDS) if column.heading.means("contract") else None
    return kind is None or own in (kind, None)


def _order(layout: Layout) -> list[str | None]:
    """Of the words for calls and puts, in the header or in a row near it."""
    header = [each.heading.text for each in layout.columns]
    for cells in (header, *(cells for _, cells in layout.banner[::-1]), layout.body[0][1]):
        words = [
            [
                kind
                for word in text_of(cell).split()
                if len(bare(word)) > 2 and (kind := word_among(word, *_KINDS))
            ]
            for cell in cells
        ]
        kinds = dict.fromkeys(each[0] for each in words if len(each) == 1)  # not "calls and puts"
        if len(kinds) == 2:
            return list(kinds)
    return [None, None]


def kind_of_half(
    layout: Layout, headed: str | None, terms: TermColumns, prices: Prices
) -> str | None:
    """None if each of its rows says."""
    if terms.kind or terms.symbol:
        return None
    at = prices.bid.at + 1
    shown = None if prices.in_vols or not terms.strike else _by_prices(layout, terms.strike, prices)
    if headed and shown in (headed, None):
        return headed
    if shown and not headed:
        layout.note(f"the quotes in column {at} were read as {shown}s, by their prices.")
        return shown
    if prices.bid.role and prices.bid.heading.side:  # the user has said
        return headed
    cause = f"are headed as {headed}s, but priced like {shown}s" if headed else "may be either kind"
    (_, bid), (_, ask) = prices.roles
    line = {f"call_{bid}": at, f"call_{ask}": prices.ask.at + 1}
    others = f"put_{bid}", f"put_{ask}"
    layout.refuse(
        f"the quotes in column {at} {cause}",
        ("If they are calls, with the puts' columns", line | dict.fromkeys(others, "HEADING")),
    )


def _by_prices(layout: Layout, strike: Column, prices: Prices) -> str | None:
    """A call gets cheaper as its strike rises, and a put dearer. None if that does not show."""
    rows = ([rough_number(c[each.at]) for each in (strike, prices.ask)] for _, c in layout.body)
    pairs = [(k, p) for k, p in rows if k is not None and p]
    steps = [(k2 - k1) * (p2 - p1) for (k1, p1), (k2, p2) in itertools.pairwise(pairs)]
    rises = sum(each > 0 for each in steps)
    falls = sum(each < 0 for each in steps)
    return "call" if falls > 2 * rises else "put" if rises > 2 * falls else None
