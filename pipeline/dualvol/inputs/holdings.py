"""Which rows of an asset table are assets: not footers, totals or what the user leaves out."""

import re
from collections.abc import Sequence

from dualvol.errors import InputError
from dualvol.inputs.cells import is_number, readings
from dualvol.inputs.headings import Columns
from dualvol.inputs.names import some
from dualvol.inputs.sheets import Row, Sheet
from dualvol.problem.labels import key_of, text_of

CASH = "cash"
FUTURES = "futures"
ZERO = "zero weights"
_CURRENCY = "(usd|eur|gbp|jpy|chf|cad|aud|hkd)"
_CLASSES = {
    FUTURES: re.compile(r"future|forward|swap|^fx$"),
    CASH: re.compile(r"cash|money market|currency|collateral|geldmarkt|barmittel"),
}
_NAMES = {
    FUTURES: re.compile(r"\be-?mini\b|\b(mar|jun|sep|dec) ?(20)?\d\d$|\bindex futures?\b"),
    CASH: re.compile(
        rf"^\W*({_CURRENCY}[ _])?cash([ _]{_CURRENCY})?\W*$|^u\.?s\.? dollars?$|^{_CURRENCY}$|"
        r"^cash ?(collateral|[/&]|and )|money m(ar)?ke?t|receivables|institutional liq|"
        r"government & agency portfolio|pending dividends"
    ),
}
_EQUITY = re.compile(r"equit|stock|aktien|deposit[ao]ry|reit")
_TOTAL = re.compile(r"((grand|sub|portfolio|fund)[ -]?)?(totals?|summe?|gesamt)(:| .*)?")
_PROSE = re.compile(r"(\S+ ){4}|[*©†]|.*:|(as of|source|holdings|generated|exported|total)\b")
_ROUNDING = 0.02  # of a total


def asset_rows(
    sheet: Sheet, body: list[Row], columns: Columns, exclude: Sequence[str] | None, notes: list[str]
) -> list[Row]:
    """`exclude` is None if the user has not said what to leave out."""
    body = _without_footer(sheet, [row for row in body if not _is_comment(row)], columns, notes)
    body = _without_totals(sheet, body, columns, notes)
    kinds = [_kind(cells, columns) for _, cells in body]
    if exclude is None:
        found = [_label(row, columns) for row, kind in zip(body, kinds, strict=True) if kind]
        advice = (
            f"{some(found)}. market.exclude = {sorted({*kinds} - {''})} leaves them out, "
            "and market.exclude = [] keeps them as risky assets"
        ).replace("'", '"')
        if found and columns.of_a_fund and "vol_max" not in columns.numbers:
            sheet.fail(None, f"has lines that look like cash or futures: {advice}")
        notes += [f"{sheet.name} may have cash or futures: {advice}."] * bool(found)
        return body

    wanted = set(map(key_of, exclude))
    matched = {CASH, FUTURES, ZERO}
    kept = list[Row]()
    out = list[Row]()
    for row, kind in zip(body, kinds, strict=True):
        texts = (row[1][at] for at in (*columns.names, *columns.classes, *columns.sectors))
        own = set(map(key_of, texts)) - {CASH, FUTURES} | {kind} - {""}
        own |= {ZERO} if _weight(row, columns) == 0 else set()
        matched |= own
        (out if own & wanted else kept).append(row)
    for each in exclude:
        if key_of(each) not in matched:
            raise InputError(f"market.exclude: {each!r} is no name or class in {sheet.name}")
    if out:
        gone, whole = (sum(abs(_weight(r, columns) or 0) for r in rows) for rows in (out, body))
        share = f", with {gone / whole:.2%} of the weight" if whole else ""
        labels = some([_label(row, columns) for row in out], 12)
        notes.append(
            f"market.exclude left out {len(out)} line(s) of {sheet.name}{share}: {labels}."
        )
    return kept


def _is_comment(row: Row) -> bool:
    return text_of(row[1][0]).startswith("# ")


def _label(row: Row, columns: Columns) -> str:
    names = (text_of(row[1][at]) for at in columns.names)
    return f"{next((each for each in names if each.strip('-')), 'no name')} (row {row[0]})"


def _weight(row: Row, columns: Columns) -> float | None:
    if "weights" not in columns.numbers:
        return None
    point, comma = readings(row[1][columns.numbers["weights"]])
    return comma if point is None else point


def _kind(cells: list[object], columns: Columns) -> str:
    """Cash, futures, or nothing."""
    if any(
        _EQUITY.search(text := key_of(cells[at])) and "fut" not in text for at in columns.classes
    ):
        return ""
    clues = (_CLASSES, columns.classes), (_NAMES, columns.names), (_CLASSES, columns.sectors)
    for patterns, places in clues:
        for kind, pattern in patterns.items():
            if any(pattern.search(key_of(cells[at])) for at in places):
                return kind
    return ""


def _without_footer(sheet: Sheet, body: list[Row], columns: Columns, notes: list[str]) -> list[Row]:
    """A last row that has only a name is an asset with no numbers, unless it stands apart."""
    filled = [any(is_number(cells[at]) for at in columns.numbers.values()) for _, cells in body]
    if not any(filled):
        return body
    end = len(filled) - filled[::-1].index(True)
    if end == len(body):
        return body
    number = body[end][0]
    first = next(filter(None, map(key_of, body[end][1])))
    if number == body[end - 1][0] + 1 and not _PROSE.match(first):
        return body
    notes.append(f"{sheet.name}: the text from row {number} on was taken for a footer.")
    return body[:end]


def _without_totals(sheet: Sheet, body: list[Row], columns: Columns, notes: list[str]) -> list[Row]:
    """A company can be called Total, so the row must also add up, or lack an asset's numbers."""
    kept = list[Row]()
    since = 0
    for row in body:
        texts = [key_of(row[1][at]) for at in dict.fromkeys([*columns.names, 0])]
        texts = [each for each in texts if each and not is_number(each)]
        named = bool(texts) and all(map(_TOTAL.fullmatch, texts))
        if named or (columns.names and not any(text_of(row[1][at]) for at in columns.names)):
            own = _weight(row, columns)
            sums = (sum(_weight(r, columns) or 0 for r in rows) for rows in (kept, kept[since:]))
            adds_up = own is not None and any(abs(own - s) <= _ROUNDING * abs(s) for s in sums)
            bare = not all(is_number(row[1][at]) for at in columns.numbers.values())
            if (adds_up and (len(kept) > 1 or bare)) or (named and bare):
                notes.append(f"{sheet.name}: row {row[0]} is a total, and was left out.")
                since = len(kept)
                continue
        kept.append(row)
    return kept
