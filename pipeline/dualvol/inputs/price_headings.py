"""Which columns of a price file hold whose closes."""

import itertools
import re

from dualvol.inputs.cells import heading_of
from dualvol.inputs.sheets import Sheet

_ADJUSTED = ("adjclose", "adjustedclose", "adjusted", "closeadj", "adjprice", "adjustedprice")
_CLOSES = ("close", "closelast", "closeprice", "zamkniecie", "last", "pxlast", "price", "value")
_TICKERS = ("ticker", "symbol", "asset", "name", "stock", "code", "variable")
_OTHERS = (
    *("open", "high", "low", "volume", "vol", "dividends", "stocksplits", "capitalgains", "per"),
    *("time", "openint", "change", "otwarcie", "najwyzszy", "najnizszy", "wolumen", "repaired"),
)
_FIELDS = {*_ADJUSTED, *_CLOSES, *_TICKERS, *_OTHERS}
_FIELD = r"(?P<field>adj[ _.]?close|adjusted|close|open|high|low|volume)"
# A ticker and a field in one heading, such as AAPL.Close or ('Close', 'AAPL').
_JOINED = [
    re.compile(rf"[(' ]*{first}[ _.,'|]+{second}[)' ]*", re.IGNORECASE)
    for first, second in itertools.permutations([_FIELD, r"(?P<name>[^'()]+?)"])
]


def price_columns(
    sheet: Sheet, heads: list[list[str]], used: list[int]
) -> dict[str, tuple[int, int, int | None]]:
    """By asset: its close, its adjusted close, and any column of tickers. The asset is empty if
    the header names none. `heads` are the rows above the prices, and `used` their columns."""
    by_name: dict[str, dict[str, int]] = {}
    for k, (name, field) in enumerate(zip(*_headings(sheet, heads, used), strict=True)):
        if field and by_name.setdefault(name, {}).setdefault(field, k) != k and field in _FIELDS:
            sheet.fail(None, f"has two columns for {name or field!r}")
    found = {}
    for name, own in by_name.items():
        adjusted, closes, tickers = (
            [own[each] for each in known if each in own] for known in (_ADJUSTED, _CLOSES, _TICKERS)
        )
        if adjusted + closes:
            found[name] = (closes + adjusted)[0], (adjusted + closes)[0], next(iter(tickers), None)
    return found


def _headings(sheet: Sheet, heads: list[list[str]], used: list[int]) -> tuple[list[str], list[str]]:
    """Each column's asset and field."""

    def is_fields(head: list[str]) -> bool:
        own = [heading_of(text) for text in head if text]
        prices = not {*_ADJUSTED, *_CLOSES}.isdisjoint(own)
        return prices and 2 * sum(each in _FIELDS for each in own) >= len(own)

    def is_full(head: list[str]) -> bool:
        return 2 * sum(bool(head[k]) for k in used) > len(used) - 1

    def spread(head: list[str]) -> list[str]:
        """Over the cells that a merged one leaves empty."""
        last = ""
        return [last := own or last for own in head]

    heads = [head for head in heads if any(head)]
    size = len(sheet.rows[0][1])
    if not heads and len(used) > 1:
        sheet.fail(None, "has no header that names the assets")
    heads = heads or [["close" * (k in used) for k in range(size)]]
    for names, fields in itertools.permutations(heads[-2:], 2):
        found = [heading_of(each) for each in fields if each]
        repeats = len(found) > len(set(found)) or len(found) < len(used)
        paired = (repeats or all(names[k] for k in used)) and (
            names is heads[-1] or is_full(fields)
        )
        if paired and is_fields(fields) and not is_fields(names):
            headed = [bool(name or field) for name, field in zip(names, fields, strict=True)]
            return spread(names), [heading_of(x) * headed[k] for k, x in enumerate(spread(fields))]
    head = next((each for each in heads[::-1] if is_full(each)), heads[-1])
    if is_fields(head):
        return [""] * size, list(map(heading_of, head))
    head = [text * (not re.fullmatch(r"(?i)index|unnamed: \d+", text)) for text in head]
    for pattern in _JOINED:
        parts = [pattern.fullmatch(text) for text in head]
        if all(part or not text for part, text in zip(parts, head, strict=True)):
            return (
                [each["name"] if each else "" for each in parts],
                [heading_of(each["field"]) if each else "" for each in parts],
            )
    return head, ["close" * bool(text) for text in head]
