"""The rows above a history's prices: which name the assets, which the fields, which the units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dualvol.inputs.columns.applied import is_at
from dualvol.inputs.columns.headers import spread
from dualvol.inputs.columns.said import Said
from dualvol.inputs.grid.vocabulary import heading_of, units_in

CLOSES = ("close", "last", "price", "market_price", "level", "settlement", "mid")
TICKERS = ("ticker", "asset", "name", "stock")
OTHER_TICKERS = (
    "other_ticker",
    "other_identifier",
    "identifier",
    "id",
    "description",
    "other_name",
)
_PRICES = (*CLOSES, "adjusted")
_SURE = ("close", "adjusted")  # no asset is called these
_BAR = (*_PRICES, "bar", "volume")
_BESIDE_PRICES = ("bar", "volume", "change", "bid", "ask", "other_identifier", "adjustment")
_TICKERS = ("ticker", "asset", "stock", "other_ticker")
_SHORT_PRICES = ("last", "prc")  # which are no tickers
_SEPARATOR = re.compile(r"[\s_.,'|:()\[\]-]+")
_SHORTEST_FIELD = 3  # letters, when it is joined to a name: BP.L is no low


@dataclass(frozen=True)
class Heads:
    """By column."""

    names: list[str]  # of its asset, if the header gives one
    fields: list[str]  # empty if it is headed by a name alone
    units: list[str]
    typed: Sequence[str] = ()  # the headings, if each joins a name and a field


def is_like_a_ticker(text: str) -> bool:
    """LOW and OPEN are companies, and so is c."""
    return len(text) <= 4 and text.isascii() and (text.isupper() or len(text) <= 2)


def read_heads(
    rows: list[list[str]],
    used: Sequence[int],
    texts: Sequence[int],
    dates: Sequence[int],
    said: Said,
) -> Heads:
    """`used` are the columns that have anything but dates, and `texts` those with no numbers."""
    blank = [""] * len(rows[0])
    full = [row for row in rows if 2 * sum(bool(row[at]) for at in used) >= len(used)]
    # A lone row of currencies names exchange rates.
    may_be_units = [row for row in rows if any(row is not other for other in full)]
    may_be_units = [row for row in may_be_units if _claim(row[dates[0]]) < 2]
    units = next((row for row in may_be_units[::-1] if _is_units(row, used)), blank)
    heads = [row for row in rows if row is not units and any(row)]
    fields = next((row for row in heads[::-1] if _is_fields(row, used, texts, said)), None)
    if fields is not None:
        return _under_fields(heads, fields, used, dates, units)
    full = [row for row in full if row is not units]
    distinct = [row for row in full if len({row[at] for at in used}) > 1] or full or heads[-1:]
    if not distinct:
        return Heads(blank, blank, units)
    names = max(distinct[::-1], key=lambda row: _claim(row[dates[0]]))
    names = ["" if re.fullmatch(r"(?i)unnamed: \d+", text) else text for text in names]
    # A row that says the same of every asset is of their one field.
    same = [row for row in full if len(used) > 1 and len({row[at] for at in used}) == 1]
    same = [row for row in same if heading_of(row[used[0]]).means(*_BAR)]
    return _split(names, used, units) or Heads(names, same[-1] if same else blank, units)


def _claim(label: str) -> int:
    """Of a row to be the one that names the assets, by what stands above the dates."""
    heading = heading_of(label)
    if heading.means("ticker", "stock", "other_ticker"):
        return 2
    return int(heading.means("date", "trade_date", "time", "name", "row_label"))


def _is_units(row: list[str], used: Sequence[int]) -> bool:
    found = [units_in(row[at]) for at in used if row[at]]
    is_plain = all(unit.of in ("money", "ratio", "count") for each in found for unit in each or ())
    return bool(found) and None not in found and is_plain  # M and D are companies


def _is_fields(row: list[str], used: Sequence[int], texts: Sequence[int], said: Said) -> bool:
    """Assets can be called Value, Stock or LOW, so one such word is not enough beside others."""
    places = [each.place for role, each in said.roles.items() if role != "date"]
    if any(isinstance(p, str) and is_at(p, at, row[at]) for p in places for at in used):
        return True
    headings = [heading_of(row[at]) for at in used if row[at]]
    is_bar = sum(each.means("bar") for each in headings) > 2  # as with O, H, L and C
    words = [
        h for h in headings if is_bar or h.key in _SHORT_PRICES or not is_like_a_ticker(h.text)
    ]
    tickers = (heading_of(row[at]) for at in texts)
    if any(h.means(*_SURE) for h in words) or any(h.means(*_TICKERS) for h in tickers):
        return True
    beside = sum(each.means(*_BESIDE_PRICES) for each in words)
    prices = sum(each.means(*_PRICES) for each in words)
    numeric = len(headings) - sum(bool(row[at]) for at in texts)
    is_priced = 2 * sum(each.means("price", "last", "market_price") for each in words) >= numeric
    return beside > 1 or bool(prices and (beside or is_priced or prices == numeric))


def _under_fields(
    heads: list[list[str]],
    fields: list[str],
    used: Sequence[int],
    dates: Sequence[int],
    units: list[str],
) -> Heads:
    """The assets' names are in a row nearby, if in any."""

    def own(row: list[str]) -> list[str]:
        """Above each asset's own column of dates may stand its name."""
        is_label = [len(dates) == 1 or bool(heading_of(row[at]).fields) for at in dates]
        hidden = {at for at, each in zip(dates, is_label, strict=True) if each}
        return ["" if at in hidden else text for at, text in enumerate(row)]

    found = [key for at in used if (key := heading_of(fields[at]).key)]
    repeats = len(found) > len(set(found)) or len(found) < len(used)
    place = next(at for at, row in enumerate(heads) if row is fields)
    labelled = [row for row in heads if heading_of(row[dates[0]]).means("ticker", "description")]
    for row in (*labelled, *heads[place + 1 :], *heads[:place][::-1][: None if repeats else 1]):
        names = spread(own(row))
        is_whole = all(row[at] for at in used) and not heading_of(row[dates[0]]).means("currency")
        tells_apart = len({names[at] for at in used}) > 1
        if row is not fields and (tells_apart if repeats else is_whole):
            headed = [bool(a or b) for a, b in zip(row, fields, strict=True)]
            each_field = spread(own(fields))
            return Heads(
                names, [text * each for text, each in zip(each_field, headed, strict=True)], units
            )
    return Heads([""] * len(fields), fields, units)


def _split(row: list[str], used: Sequence[int], units: list[str]) -> Heads | None:
    """A name and a field in each heading, such as AAPL.Close or ('Close', 'AAPL')."""
    for field_first in (True, False):
        parts = {at: name_and_field(row[at], field_first) for at in used if row[at]}
        found = {at: each for at, each in parts.items() if each}
        fields = [heading_of(field) for _, field in found.values()]
        is_sure = any(each.means(*_SURE, *_BESIDE_PRICES) for each in fields)
        if len(found) == len(parts) and is_sure and any(each.means(*_PRICES) for each in fields):
            pairs = [found.get(at, ("", "")) for at in range(len(row))]
            return Heads([name for name, _ in pairs], [field for _, field in pairs], units, row)
    return None


def name_and_field(text: str, field_first: bool) -> tuple[str, str] | None:
    """The name, and the longest field."""
    text = text.strip("()' ")
    cuts = [(text[: each.start()], text[each.end() :]) for each in _SEPARATOR.finditer(text)]
    for name, field in [each[::-1] for each in cuts[::-1]] if field_first else cuts:
        if name and len(field) >= _SHORTEST_FIELD and heading_of(field).fields:
            return name, field
    return None
