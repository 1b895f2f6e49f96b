"""The rows above a history's prices: which name the assets, which the fields, which the units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dualvol.inputs.headers import is_at, spread
from dualvol.inputs.said import Said
from dualvol.inputs.vocabulary import heading_of, units_in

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
_SEPARATOR = re.compile(r"[\s_.,'|:()\[\]-]+")
_SHORTEST_FIELD = 3  # letters, when it is joined to a name: BP.L is no low


@dataclass(frozen=True)
class Heads:
    """By column."""

    names: list[str]  # of its asset, if the header gives one
    fields: list[str]  # empty if it is headed by a name alone
    units: list[str]


def is_like_a_ticker(text: str) -> bool:
    """LOW and OPEN are companies."""
    return text.isupper() and len(text) <= 4


def read_heads(
    rows: list[list[str]], used: Sequence[int], dates: Sequence[int], said: Said
) -> Heads:
    """`used` are the columns that have anything but dates."""
    blank = [""] * len(rows[0])
    labels = [next((row[at] for at in dates if row[at]), "") for row in rows]
    units = next(
        (r for r, label in zip(rows, labels, strict=True) if _is_units(r, used, label, rows)), blank
    )
    heads = [row for row in rows if row is not units and any(row)]
    fields = next((row for row in heads[::-1] if _is_fields(row, used, said)), None)
    others = [row for row in heads if row is not fields]
    if fields is not None:
        return _under_fields(heads, fields, used, dates, units)
    full = [row for row in others if 2 * sum(bool(row[at]) for at in used) >= len(used)]
    distinct = [row for row in full if len({row[at] for at in used}) > 1] or full or others[-1:]
    if not distinct:
        return Heads(blank, blank, units)
    names = max(distinct[::-1], key=lambda row: _claim(row[dates[0]]))
    names = ["" if re.fullmatch(r"(?i)index|unnamed: \d+", text) else text for text in names]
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


def _is_units(row: list[str], used: Sequence[int], label: str, rows: list[list[str]]) -> bool:
    texts = [row[at] for at in used if row[at]]
    is_header = len(rows) == 1 or heading_of(label).means("date", "row_label", *TICKERS)
    if is_header and not (len(rows) > 1 and row is rows[-1] and rows[-2][0]):
        return False
    return bool(texts) and all(units_in(each) is not None for each in texts)


def _is_fields(row: list[str], used: Sequence[int], said: Said) -> bool:
    places = [each.place for each in said.roles.values() if each.path != f"{said.path}.date"]
    if any(isinstance(p, str) and is_at(p, at, row[at]) for p in places for at in used):
        return True
    headings = [heading_of(row[at]) for at in used if row[at]]
    if any(each.means(*_SURE) and not is_like_a_ticker(each.text) for each in headings):
        return True
    known = [each for each in headings if each.fields]
    is_bar = sum(each.means("bar") for each in known) > 2
    # LAST is a price, but C is a company, unless it follows O, H and L.
    prices = [
        each
        for each in known
        if is_bar or not is_like_a_ticker(each.text) or (len(each.text) > 2 and each.means("close", "last"))
    ]
    if any(each.means(*_PRICES) for each in prices):
        return 2 * len(known) >= len(headings)
    sure = [each for each in known if not is_like_a_ticker(each.text)]
    has_tickers = any(each.means(*TICKERS, "other_ticker") for each in sure) and len(headings) > 1
    return has_tickers or sum(each.means("bar", "bid", "ask") for each in sure) > 1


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
        is_sure = any(each.means(*_SURE) for each in fields) or len({f.key for f in fields}) > 1
        if len(found) == len(parts) and is_sure and any(each.means(*_PRICES) for each in fields):
            pairs = [found.get(at, ("", "")) for at in range(len(row))]
            return Heads([name for name, _ in pairs], [field for _, field in pairs], units)
    return None


def name_and_field(text: str, field_first: bool) -> tuple[str, str] | None:
    """The name, and the longest field."""
    text = text.strip("()' ")
    cuts = [(text[: each.start()], text[each.end() :]) for each in _SEPARATOR.finditer(text)]
    for name, field in [each[::-1] for each in cuts[::-1]] if field_first else cuts:
        if name and len(field) >= _SHORTEST_FIELD and heading_of(field).fields:
            return name, field
    return None
