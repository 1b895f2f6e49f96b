"""Which rows of an asset table are assets: not footers, totals or what the user leaves out."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dualvol.errors import InputError
from dualvol.inputs.columns.layout import Column, Layout, cell_in, check_one_day
from dualvol.inputs.columns.totals import is_total_word, without_totals
from dualvol.inputs.grid.cells import is_number, rough_number
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.symbols import symbol_of
from dualvol.inputs.grid.vocabulary import bare, is_missing, matches
from dualvol.problem.labels import key_of, text_of

CASH = "cash"
FUTURES = "futures"
ZERO = "zero weights"
_PROSE = re.compile(r"[*©†]|.*:|(as of|source|holdings|generated|exported)\b")
_PROSE_WORDS = 5
_TICKERS = ("ticker", "other_ticker", "stock")
_PAR = 1e-4  # how near to 1 a money fund's price is


@dataclass(frozen=True)
class Holdings:
    """What an asset table's columns are."""

    numbers: dict[str, Column]  # those that are read, by role
    names: list[Column]  # any of which can name the assets, best first
    classes: list[Column]
    sectors: list[Column]
    shares: Column | None
    value: Column | None
    is_fund: bool


def asset_rows(layout: Layout, holdings: Holdings, exclude: Sequence[str] | None) -> list[Row]:
    """`exclude` is None if the user has not said what to leave out."""
    body = _without_footer(layout, holdings)
    sizes = [each for each in (holdings.value, holdings.shares) if each]
    body = without_totals(layout, body, holdings.names, holdings.numbers, sizes)
    _check_one_portfolio(layout, body, holdings)
    for column in holdings.classes + holdings.sectors:
        layout.use(column, "to tell cash and futures from assets")
    kinds = [_kind(cells, holdings) for _, cells in body]
    if exclude is not None:
        return _without_excluded(layout, body, holdings, kinds, exclude)
    found = [_label(row, holdings) for row, kind in zip(body, kinds, strict=True) if kind]
    advice = (
        f"{some(found)}. market.exclude = {json.dumps(sorted({*kinds} - {''}))} leaves them out, "
        "and market.exclude = [] keeps them as risky assets"
    )
    if found and holdings.is_fund and "vol_max" not in holdings.numbers:
        layout.sheet.fail(None, f"has lines that look like cash or futures: {advice}")
    layout.notes += [f"{layout.sheet.name} may have cash or futures: {advice}."] * bool(found)
    return body


def _without_excluded(
    layout: Layout, body: list[Row], holdings: Holdings, kinds: list[str], exclude: Sequence[str]
) -> list[Row]:
    name = layout.sheet.name
    wanted = set(map(key_of, exclude))
    matched = {CASH, FUTURES, ZERO}
    kept = list[Row]()
    out = list[Row]()
    for row, kind in zip(body, kinds, strict=True):
        texts = (row[1][each.at] for each in holdings.names + holdings.classes + holdings.sectors)
        own = set(map(key_of, texts)) - {CASH, FUTURES} | {kind} - {""}
        own |= {ZERO} if _weight(row, holdings) == 0 else set()
        matched |= own
        (out if own & wanted else kept).append(row)
    for each in exclude:
        if key_of(each) not in matched:
            raise InputError(f"market.exclude: {each!r} is no name or class in {name}")
    if out:
        gone, whole = (sum(abs(_weight(r, holdings) or 0) for r in rows) for rows in (out, body))
        share = f", with {gone / whole:.2%} of the weight" if whole else ""
        labels = some([_label(row, holdings) for row in out], 12)
        layout.notes.append(
            f"market.exclude left out {len(out)} line(s) of {name}{share}: {labels}."
        )
    return kept


def _label(row: Row, holdings: Holdings) -> str:
    names = (text_of(row[1][each.at]) for each in holdings.names)
    return f"{next((each for each in names if each.strip('-')), 'no name')} (row {row[0]})"


def _weight(row: Row, holdings: Holdings) -> float | None:
    return rough_number(cell_in(holdings.numbers.get("weight"), row[1]))


def _kind(cells: list[object], holdings: Holdings) -> str:
    """Cash, futures, or nothing. The class decides, then the name, the sector, the ticker and the
    price. A company can have the ticker CASH."""

    def filled(columns: Sequence[Column]) -> list[object]:
        return [cells[each.at] for each in columns if not is_missing(cells[each.at])]

    def shown_by(texts: list[object], clue: str) -> str:
        found = (k for k in (FUTURES, CASH) if any(matches(f"{k}_{clue}", t) for t in texts))
        return next(found, "")

    classes = filled(holdings.classes)
    if any(matches("equity_class", each) for each in classes):
        return ""
    if any(map(symbol_of, filled(holdings.names))):
        return FUTURES  # an option, which is no more an asset than they are
    tickers = filled([each for each in holdings.names if each.heading.means(*_TICKERS)])
    names = [each for each in filled(holdings.names) if each not in tickers]
    sectors = filled(holdings.sectors)
    if kind := shown_by(classes, "class") or shown_by(names, "name") or shown_by(sectors, "class"):
        return kind
    if any(matches("company", each) for each in names):
        return ""
    if any(matches("money_fund_name", each) for each in names):
        return CASH
    is_money_fund = any(matches("money_fund_ticker", each) for each in tickers)
    is_at_par = (is_money_fund or (holdings.is_fund and names)) and _is_at_par(cells, holdings)
    if names and sectors and not is_at_par:
        return ""
    return shown_by(tickers, "name") or CASH * bool(is_at_par)


def _is_at_par(cells: list[object], holdings: Holdings) -> bool:
    price, shares, value = (
        rough_number(cell_in(each, cells))
        for each in (holdings.numbers.get("spot"), holdings.shares, holdings.value)
    )
    price = value / shares if value and shares and price is None else price
    return price is not None and math.isclose(price, 1, abs_tol=_PAR)


def _without_footer(layout: Layout, holdings: Holdings) -> list[Row]:
    """A last row that has only a name is an asset with no numbers, unless it stands apart."""
    body = layout.body

    def is_filled(cells: list[object]) -> bool:
        if holdings.numbers:
            own = (cells[each.at] for each in holdings.numbers.values())
            return any(is_number(each) or matches("error", each) for each in own)
        texts = list(filter(None, map(key_of, cells)))
        return len(texts) > 1 or not any(map(_is_prose, texts))

    end = max((at + 1 for at, (_, cells) in enumerate(body) if is_filled(cells)), default=len(body))
    for at in range(end, len(body)):
        number, cells = body[at]
        first = next(filter(None, map(key_of, cells)), "")
        if number > body[at - 1][0] + 1 or _is_prose(first):
            layout.note(f"the text from row {number} on was taken for a footer.")
            return body[:at]
    return body


def _is_prose(text: str) -> bool:
    is_long = len(text.split()) >= _PROSE_WORDS and not matches("company", text.split()[-1])
    return is_long or _PROSE.match(text) is not None or is_total_word(text)


def _check_one_portfolio(layout: Layout, body: list[Row], holdings: Holdings) -> None:
    """A file may hold several funds, or one on several days."""
    names = [tuple(key_of(cells[each.at]) for each in holdings.names) for _, cells in body]
    for column in layout.find("", "fund"):
        texts = filter(None, (text_of(cells[column.at]) for _, cells in body))
        found = list({bare(each): each for each in texts}.values())
        if holdings.names and 1 < len(found) < len(body):
            layout.refuse(
                f"has holdings for each {column} of {some(found)}",
                ("To choose one", {"only": {column.heading.text: found[-1]}}),
                ("To read all as one", {"ignore": [layout.place(column)]}),
            )
    if holdings.names and len(set(names)) < len(names):
        check_one_day(layout, body)
