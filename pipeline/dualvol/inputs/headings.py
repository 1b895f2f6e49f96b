"""Which column of an asset table is which."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass

from dualvol.inputs.cells import heading_of
from dualvol.inputs.sheets import Row, Sheet
from dualvol.problem.labels import text_of

# Earlier headings win, here and below.
_NAMES = ("name", "names", "asset", "assets", "assetname", "ticker", "symbol", "id", "index")
_TICKERS = ("ticker", "holdingticker", "issuerticker", "emittententicker", "symbol")
_OTHER_NAMES = ("company", "securityname", "holding", "security", "description")
_IDENTIFIERS = ("isin", "cusip", "sedol", "identifier", "securityidentifier")
_NUMBERS = {
    "spot": ("spot", "spotprice", "price"),
    "vol_min": ("volmin", "minvol", "volatilitymin", "minvolatility", "minimumvolatility"),
    "vol_max": ("volmax", "maxvol", "volatilitymax", "maxvolatility", "maximumvolatility"),
    "dividend": ("dividend", "dividends", "dividendyield", "divyield"),
    "weights": ("weight", "weights"),
}
# These are read only if the problem file does not give their key.
_FALLBACKS = {
    "spot": ("kurs", "lastprice", "marketprice"),
    "weights": (
        *("indexweight", "fundweight", "portfolioweight", "basketweight", "marketweight"),
        *("weighting", "weightpct", "weightpercent", "wt", "wgt", "gewichtung", "tna"),
        *("ofnetassets", "offund", "ofportfolio", "percentageoffund", "percentofassets"),
    ),
}
_SHARES = ("shares", "sharesheld", "sharesparvalue", "sharepar", "quantity", "nominale", "nominal")
_VALUES = ("marketvalue", "marktwert")
_CLASSES = ("assetclass", "classofshares", "anlageklasse", "securitytype", "assettype")
_SECTORS = ("sector", "sektor")
_LIKE_A_WEIGHT = re.compile(r"weight|wgt|gewicht|poids|peso|alloc|exposure|percent|pct")
_LIKE_A_SIZE = re.compile(r"share|unit|quantity|qty|position|holdings$|notional|marketvalue")


@dataclass(frozen=True)
class Columns:
    """Positions in a row."""

    numbers: dict[str, int]  # by the key that each gives
    names: list[int]  # any of which can name the assets, best first
    classes: list[int]
    sectors: list[int]
    shares: int | None
    value: int | None
    unused: list[str]  # headings that look like weights

    @property
    def of_a_fund(self) -> bool:
        return "weights" in self.numbers and (self.shares, self.value) != (None, None)


def header_index(sheet: Sheet) -> int | None:
    """Of the first row with the most known headings, if one of them is for numbers."""
    known = {heading for each in (*_NUMBERS.values(), *_FALLBACKS.values()) for heading in each}
    rows = [set(map(heading_of, cells)) for _, cells in sheet.rows[:50]]
    counts = [(len(known & row), bool(row & {*_NAMES, *_TICKERS})) for row in rows]
    return counts.index(max(counts)) if counts and max(counts)[0] else None


def names_index(sheet: Sheet) -> int | None:
    """Of the header of a table that gives only names."""
    rows = enumerate(sheet.rows[:50])
    return next((at for at, (_, c) in rows if {*_NAMES, *_TICKERS} & set(map(heading_of, c))), None)


def read_header(sheet: Sheet, header: Row, given: Collection[str]) -> Columns:
    """`given` are the keys that the problem file has."""
    row, cells = header
    numbers = {}
    headings = list(map(heading_of, cells))

    def found(known: Collection[str]) -> list[int]:
        return [headings.index(each) for each in known if each in headings]

    taken = {*_NAMES, *(h for each in (*_NUMBERS.values(), *_FALLBACKS.values()) for h in each)}
    for key, known in _NUMBERS.items():
        if own := found([*known, *(() if key in given else _FALLBACKS.get(key, ()))]):
            numbers[key] = own[0]
            continue
        # Ignoring a misspelt optional column would change the price silently.
        for near in difflib.get_close_matches(known[0], set(headings) - taken, 1, 0.8):
            sheet.fail(
                row, f"unknown column {cells[headings.index(near)]!r}; did you mean {key!r}?"
            )
    for key, at in [*numbers.items(), *(("names", at) for at in found(_NAMES)[:1])]:
        if headings.count(headings[at]) > 1:
            sheet.fail(row, f"two columns are headed {key!r}")

    shares, value = (next(iter(found(each)), None) for each in (_SHARES, _VALUES))
    of_a_fund = "weights" in numbers and (shares, value) != (None, None)
    names = found([*_TICKERS[: len(_TICKERS) * of_a_fund], *_NAMES])
    first = [text_of(own[0]) for number, own in sheet.rows if number > row]
    names += [0] * (not headings[0] and all(first))
    names += found([*_TICKERS, *_OTHER_NAMES, *_IDENTIFIERS])
    weighted = "weights" in numbers or "weights" in given
    unused = [
        text_of(cells[at])
        for at, heading in enumerate(headings)
        if at not in (*numbers.values(), *names, *found(_CLASSES))
        and (
            _LIKE_A_WEIGHT.search(heading)
            or heading in _FALLBACKS["weights"]
            or (not weighted and (_LIKE_A_SIZE.search(heading) or "%" in text_of(cells[at])))
        )
    ]
    names = list(dict.fromkeys(names))
    return Columns(numbers, names, found(_CLASSES), found(_SECTORS), shares, value, unused)
