"""The kind, strike and maturity in each row of quotes or positions."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from dualvol.inputs.cells import Percent, is_number, rough_number
from dualvol.inputs.dates import date_readings
from dualvol.inputs.layout import Column, Layout, cell_in
from dualvol.inputs.names import some
from dualvol.inputs.sheets import Row, is_blank
from dualvol.inputs.symbols import Symbol, symbol_of
from dualvol.inputs.totals import is_total_word
from dualvol.inputs.vocabulary import is_missing, units_in, word_among
from dualvol.problem.labels import key_of, text_of
from dualvol_engine.contracts.legs import STRUCK_KINDS

FIELDS = ("kind", "strike", "maturity", "expiry", "contract")
_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?([^\W\d_]+)")
_MOST_YEARS = 20  # of a bare whole number: more are likely days or months
_DATE_IN_TEXT = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d\d(?:\d\d)?\b|"
    r"\d\d?[ -]?[^\W\d_]{3,9}[ -]?\d\d(?:\d\d)?\b|[^\W\d_]{3,9}\.? \d\d?,? '?\d\d(?:\d\d)?\b"
)

Maturity = datetime.date | float


@dataclass(frozen=True)
class Terms:
    kind: str
    strike: float
    maturity: Maturity
    root: str  # of its symbol, if it has one
    is_relative: bool  # whether the strike is a share of the spot


@dataclass(frozen=True)
class TermColumns:
    kind: Column | None
    strike: Column | None
    maturity: Column | None
    symbol: Column | None


def kind_of(cell: Any) -> str:
    return word_among(cell, "call", "put") or re.sub(r"[ -]", "_", key_of(cell))


def term_columns(layout: Layout) -> TermColumns:
    def has_kinds(column: Column) -> bool:
        return any(kind_of(each) in STRUCK_KINDS for each in layout.sample(column))

    def has_symbols(column: Column) -> bool:
        return any(map(symbol_of, layout.sample(column)))

    symbols = layout.find("symbol") or list(filter(has_symbols, layout.free))
    for column in symbols:
        layout.use(column, "symbol")
    kind = layout.take("kind", "kind", "contract", "side", "style", fits=has_kinds)
    maturities = "maturity", "expiry", "term"
    maturity = layout.take("maturity", *maturities, fits=lambda c: layout.mostly(c, _is_maturity))
    if not symbols:
        kind = kind or layout.take("kind", "kind")
        _fill_down(layout, maturity)
    return TermColumns(kind, layout.take("strike", "strike"), maturity, next(iter(symbols), None))


def _fill_down(layout: Layout, column: Column | None) -> None:
    """A cell that is merged down a group of rows leaves most of them empty."""
    rows = [cells for _, cells in layout.body if any(map(is_number, cells))]
    blanks = sum(is_blank(cell_in(column, cells)) for cells in rows)
    if column is None or 2 * blanks < len(rows) or not blanks:
        return
    last = None
    for _, cells in layout.body:
        if not is_blank(cells[column.at]):
            last = cells[column.at]
        elif any(map(is_number, cells)):
            cells[column.at] = last
    layout.note(f"an empty cell under {column} was read as the one above it.")


def _is_maturity(cell: Any) -> bool:
    return is_number(cell) or bool(date_readings(cell)) or _tenor(cell) is not None


def _tenor(cell: Any) -> float | None:
    """In years, of such as 3M or 90 days."""
    found = _TENOR.fullmatch(text_of(cell))
    units = [each for each in (found and units_in(found[2])) or () if each.of == "time"]
    return float(found[1]) * units[0].scale if found and units else None


def is_option(cells: list[Any], columns: TermColumns) -> bool:
    """And not a total, a title or a footer. One whose terms are only wrong is refused later."""
    if symbol_of(cell_in(columns.symbol, cells)):
        return True
    if kind_of(cell_in(columns.kind, cells)) in STRUCK_KINDS:
        return sum(not is_blank(each) for each in cells) > 2
    return is_number(cell_in(columns.strike, cells)) and not is_total(cells)


def is_total(cells: list[Any]) -> bool:
    return any(isinstance(each, str) and is_total_word(each) for each in cells[:2])


def sections(
    layout: Layout, columns: TermColumns, today: datetime.date | None
) -> dict[int, dict[str, Any]]:
    """By row: the kind and the maturity that the last titles above it give, or the file's name."""
    name = PurePath(layout.sheet.name).name.replace("_", " ")
    named = {each for text in _DATE_IN_TEXT.findall(name) for each in date_readings(text).values()}
    ahead = [each for each in named if today and each > today]
    current: dict[str, Any] = {"maturity": ahead[0]} if len(ahead) == 1 else {}
    found = {}
    for number, cells in [*layout.banner, *layout.body]:
        texts = [each for each in cells[: len(layout.sheet.rows[0][1])] if not is_blank(each)]
        if layout.row is not None and number > layout.row and is_option(cells, columns):
            found[number] = current
            continue
        text = " ".join(map(text_of, texts))
        kinds = {word_among(word, "call", "put") for word in text.split() if len(word) > 2} - {None}
        current = current | ({"kind": kinds.pop()} if len(kinds) == 1 else {})
        is_below = layout.row is not None and number > layout.row
        # A date above the header may be the download's.
        is_expiry = len(texts) == 1 and (is_below or _DATE_IN_TEXT.match(text))
        if is_expiry or re.search(r"(?i)\bexp|matur", text):
            after = re.split(r"(?i)\bexp|matur", text)[-1]
            dates = filter(
                date_readings, _DATE_IN_TEXT.findall(after) or _DATE_IN_TEXT.findall(text)
            )
            if date := next(dates, None):
                current = current | {"maturity": date}
    return found


def read_terms(
    layout: Layout,
    columns: TermColumns,
    rows: Sequence[Row],
    kind: str | None = None,
    today: datetime.date | None = None,
) -> list[Terms]:
    """Each comes from its column, or else the symbol, or else a title. `kind` is every row's."""
    symbols = [symbol_of(cell_in(columns.symbol, cells)) for _, cells in rows]
    lacking = {"kind": not (columns.kind or kind), "maturity": not columns.maturity}
    titles = sections(layout, columns, today) if any(lacking.values()) and not all(symbols) else {}

    def titled(role: str) -> list[Any]:
        own = zip(rows, symbols, strict=True)
        return [getattr(s, role) if s else titles.get(n, {}).get(role) for (n, _), s in own]

    missing = [role for role, lacks in lacking.items() if lacks and not all(titled(role))]
    missing += ["strike"] * (not columns.strike and not all(symbols))
    if missing:
        _refuse_missing(layout, rows, symbols, missing)
    if columns.kind:
        kinds = [kind_of(cells[columns.kind.at]) for _, cells in rows]
    else:
        kinds = [kind] * len(rows) if kind else titled("kind")
    strikes = (
        amounts(layout, columns.strike, "strike", rows) if columns.strike else titled("strike")
    )
    if columns.maturity:
        maturities = _maturities(layout, columns.maturity, rows, symbols)
    else:
        cells = [
            (number, [each]) for (number, _), each in zip(rows, titled("maturity"), strict=True)
        ]
        maturities = list(layout.dates(Column(0, layout.columns[0].heading), "maturity", cells))
        if not all(symbols):
            listed = some(sorted(set(map(str, maturities))))
            layout.note(f"it has no column of expiries; its titles or its name give {listed}.")
    is_relative = bool(columns.strike and columns.strike.unit("spot"))
    found = [
        Terms(own, strike, maturity, symbol.root if symbol else "", is_relative)
        for own, strike, maturity, symbol in zip(kinds, strikes, maturities, symbols, strict=True)
    ]
    for (number, _), terms, symbol in zip(rows, found, symbols, strict=True):
        if symbol:
            _check_symbol(layout, columns, number, terms, symbol)
    return found


def _refuse_missing(
    layout: Layout, rows: Sequence[Row], symbols: Sequence[Symbol | None], missing: list[str]
) -> None:
    if any(symbols):
        number = next(row[0] for row, each in zip(rows, symbols, strict=True) if not each)
        layout.sheet.fail(number, f"has no option's symbol, which would give its {missing[0]}")
    fits = {
        "kind": lambda each: layout.is_text(each) and len(set(layout.sample(each))) <= 2,
        "maturity": lambda each: layout.mostly(each, lambda c: date_readings(c) or _tenor(c)),
        "strike": layout.is_numeric,
    }
    one_for_all = '. One for all rows is written as kind = { value = "call" }, and the like'
    layout.lacks({role: fits[role] for role in missing}, one_for_all * (missing != ["strike"]))


def _check_symbol(
    layout: Layout, columns: TermColumns, row: int, terms: Terms, symbol: Symbol
) -> None:
    # A vendor that scales its strikes may do so in its symbols too.
    scales = (1, columns.strike.scale if columns.strike else 1)
    agrees = any(math.isclose(terms.strike, symbol.strike * each, rel_tol=0.01) for each in scales)
    if columns.strike and not agrees:
        scale = float(f"{columns.strike.scale * symbol.strike / (terms.strike or 1):.3g}")
        layout.refuse(
            f"the strike is {terms.strike:.12g} by {columns.strike}, and {symbol.strike:.12g} by "
            "the symbol",
            ("If the symbol is right", layout.saying(columns.strike, "strike", scale=scale)),
            ("If it is not", {"ignore": [layout.place(each) for each in [columns.symbol] if each]}),
            row=row,
        )
    is_date = isinstance(terms.maturity, datetime.date)
    days = (
        (terms.maturity - symbol.maturity).days if isinstance(terms.maturity, datetime.date) else 0
    )
    if terms.kind != symbol.kind or (is_date and abs(days) > 2):  # some symbols give the Saturday
        own = f"a {terms.kind} to {terms.maturity}"
        layout.sheet.fail(row, f"is {own}, but its symbol is a {symbol.kind} to {symbol.maturity}")


def amounts(layout: Layout, column: Column, role: str, rows: Sequence[Row]) -> list[float]:
    """Prices or sizes. A percentage must be said to be of the spot, which only a quote has."""
    values = layout.numbers({role: column}, rows)[role]
    has_spot = layout.said.kind == "quotes" and role != "limit"
    if has_spot and column.unit("spot"):
        return layout.measured(column, role, values, "spot")
    for (number, _), value in zip(rows, values, strict=True):
        if (isinstance(value, Percent) or column.unit("ratio")) and column.scale == 1:
            cause = f"{role}: is a percentage; give it in the underlying's own units"
            layout.refuse(cause, *_percent_of(layout, column, role) * has_spot, row=number)
    return layout.measured(column, role, values, "ratio" if column.unit("ratio") else "amount")


def _percent_of(layout: Layout, column: Column, role: str) -> list[tuple[str, dict[str, Any]]]:
    """The readings of a quote's percentage. A bid's is its ask's too."""
    is_price = role in ("bid", "ask")
    uses = {layout.uses.get(each.at, ""): each for each in layout.columns}
    own = (
        {each: uses[each] for each in ("bid", "ask") if each in uses}
        if is_price
        else {role: column}
    )
    of_spot = {r: {"heading": layout.place(c), "unit": "% of spot"} for r, c in own.items()}
    vols = {f"{r}_vol": layout.place(c) for r, c in own.items()}
    return [("If it is of the spot", of_spot), *[("If it is a volatility", vols)] * is_price]


def _maturities(
    layout: Layout, column: Column, rows: Sequence[Row], symbols: Sequence[Symbol | None]
) -> list[Maturity]:
    found = dict[int, Maturity]()
    dated = []
    counted = []
    unit = column.unit("time")
    for row, symbol in zip(rows, symbols, strict=True):
        cell = row[1][column.at]
        if symbol and (is_missing(cell) or symbol.maturity in date_readings(cell).values()):
            found[row[0]] = symbol.maturity
        elif (tenor := _tenor(cell)) is not None:
            found[row[0]] = tenor
        elif date_readings(cell, counted=not unit) or not is_number(cell):
            dated.append(row)
        else:
            counted.append(row)
    found |= zip((n for n, _ in dated), layout.dates(column, "maturity", dated), strict=True)
    if counted:
        _check_years(layout, column, counted)
        values = layout.numbers({"maturity": column}, counted)["maturity"]
        years = layout.measured(column, "maturity", values, "time")
        found |= zip((number for number, _ in counted), years, strict=True)
    return [found[number] for number, _ in rows]


def _check_years(layout: Layout, column: Column, rows: Sequence[Row]) -> None:
    """A number with no unit is years, unless anything suggests otherwise."""
    if column.unit("time") or column.has_said_unit:
        return
    values = [rough_number(cells[column.at]) or 0.0 for _, cells in rows]
    largest = max(values)
    is_whole = all(float(each).is_integer() for each in values)
    is_count = is_whole and (
        largest > _MOST_YEARS or not column.heading.means("maturity", "expiry")
    )
    if column.heading.aside or is_count:
        layout.refuse(
            f"{largest:g} under {column} may be years, months or days",
            *(
                (f"For {each}", layout.saying(column, "maturity", unit=each))
                for each in ("years", "months", "days")
            ),
            row=rows[values.index(largest)][0],
        )
