"""The kind, strike and maturity in each row of quotes or positions."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout, cell_in
from dualvol.inputs.columns.totals import is_total_word
from dualvol.inputs.grid.cells import is_number
from dualvol.inputs.grid.dates import date_readings
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row, is_blank
from dualvol.inputs.grid.symbols import Symbol, symbol_of
from dualvol.inputs.grid.vocabulary import word_among
from dualvol.inputs.options import titles
from dualvol.inputs.options.amounts import amounts
from dualvol.inputs.options.maturities import Maturity, is_maturity, read_maturities, tenor_of
from dualvol.problem.labels import key_of
from dualvol_engine.contracts.legs import STRUCK_KINDS

TERM_FIELDS = ("kind", "strike", "maturity", "expiry", "contract")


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
    maturity = layout.take("maturity", *maturities, fits=lambda c: layout.mostly(c, is_maturity))
    if not symbols:
        kind = kind or layout.take("kind", "kind")
        _fill_down(layout, maturity)
    return TermColumns(kind, layout.take("strike", "strike"), maturity, next(iter(symbols), None))


def _fill_down(layout: Layout, column: Column | None) -> None:
    """An expiry that heads a group of rows leaves most of them empty."""
    if column is None or not any(is_blank(cells[column.at]) for _, cells in layout.body):
        return
    rows = [cells for _, cells in layout.body if any(map(is_number, cells))]
    blanks = sum(is_blank(cells[column.at]) for cells in rows)
    if 2 * blanks < len(rows) or not blanks:
        return
    last = None
    for _, cells in layout.body:
        if not is_blank(cells[column.at]):
            last = cells[column.at]
        elif any(map(is_number, cells)):
            cells[column.at] = last
    layout.note(f"an empty cell under {column} was read as the one above it.")


def is_option(cells: list[Any], columns: TermColumns) -> bool:
    """And not a total, a title or a footer. One whose terms are only wrong is refused later."""
    if symbol_of(cell_in(columns.symbol, cells)):
        return True
    if kind_of(cell_in(columns.kind, cells)) in STRUCK_KINDS:
        return sum(not is_blank(each) for each in cells) > 2
    return is_number(cell_in(columns.strike, cells)) and not is_total(cells)


def option_rows(layout: Layout, columns: TermColumns) -> set[int]:
    return {number for number, cells in layout.body if is_option(cells, columns)}


def is_total(cells: list[Any]) -> bool:
    return any(isinstance(each, str) and is_total_word(each) for each in cells[:2])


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
    by_title = {}
    if any(lacking.values()) and not all(symbols):
        own = option_rows(layout, columns)
        by_title = {
            "kind": titles.kinds(layout, own),
            "maturity": titles.expiries(layout, own, today),
        }

    def titled(role: str) -> list[Any]:
        pairs = zip(rows, symbols, strict=True)
        return [getattr(s, role) if s else by_title[role].get(n) for (n, _), s in pairs]

    missing = [role for role, lacks in lacking.items() if lacks and not all(titled(role))]
    for role in (each for each in missing if any(titled(each))):
        number = next(n for (n, _), each in zip(rows, titled(role), strict=True) if not each)
        layout.sheet.fail(number, f"neither a symbol nor the title above it gives its {role}")
    missing += ["strike"] * (not columns.strike and not all(symbols))
    if missing:
        _refuse_missing(layout, missing)
    if columns.kind:
        kinds = [kind_of(cells[columns.kind.at]) for _, cells in rows]
    else:
        kinds = [kind] * len(rows) if kind else titled("kind")
    strikes = (
        amounts(layout, columns.strike, "strike", rows) if columns.strike else titled("strike")
    )
    if columns.maturity:
        maturities = read_maturities(layout, columns.maturity, rows, symbols)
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


def _refuse_missing(layout: Layout, missing: list[str]) -> None:
    fits = {
        "kind": lambda each: layout.is_text(each) and len(set(layout.sample(each))) <= 2,
        "maturity": lambda each: layout.mostly(each, lambda c: date_readings(c) or tenor_of(c)),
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
    date = terms.maturity if isinstance(terms.maturity, datetime.date) else symbol.maturity
    if (
        terms.kind != symbol.kind or abs((date - symbol.maturity).days) > 2
    ):  # some give the Saturday
        own = f"a {terms.kind} to {terms.maturity}"
        layout.sheet.fail(row, f"is {own}, but its symbol is a {symbol.kind} to {symbol.maturity}")
