"""A checked pricing problem."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dualvol.inputs.grid.files import read_toml
from dualvol.inputs.options.chain import hedges_from
from dualvol.inputs.resolve import Resolved, resolve
from dualvol.problem.book import BOOK_KEYS, read_book, read_name
from dualvol.problem.contract import read_contract
from dualvol.problem.credit import read_credit
from dualvol.problem.fields import Section
from dualvol.problem.hedges import MAX_HEDGES, check_can_hedge, read_hedges
from dualvol.problem.market import read_market
from dualvol.problem.notes import notes_on
from dualvol.problem.quoted_band import check_quotes, no_band
from dualvol.problem.solver import read_solver
from dualvol.problem.spec import PricingSpec, Solvable

Table = Mapping[str, Any]

_TABLES = "market", "contract", "solver", "credit", "hedges", "trades", "book"
_NO_BAND = {"vol_min": 0.0, "vol_max": 0.0}
_NOT_IN_A_BOOK = {
    "contract": "does not go with a book; write it as one more of the [[trades]]",
    "credit": "does not go with a book, whose groups would no longer add up",
}


class Problem(Solvable[PricingSpec]):
    """A market, a contract, solver settings, credit and hedges, as in a problem file.

    >>> Problem(
    ...     market={"spot": 100, "vol_min": 0.1, "vol_max": 0.2},
    ...     contract={"maturity": 1, "legs": [{"kind": "call", "strike": 100}]},
    ... )
    <Problem: ask of 1 leg(s) on 1 asset(s)>

    A book has `trades` and a `book` table in place of the contract.
    Values may be numpy arrays, or pandas and xarray objects, which are matched by asset name.
    Raises `InputError`, naming the key and the cause, if anything is wrong.
    """

    def __init__(
        self,
        market: Table,
        contract: Table | None = None,
        solver: Table | None = None,
        credit: Table | None = None,
        hedges: Sequence[Table] | None = None,
        trades: Sequence[Table] | None = None,
        book: Table | None = None,
    ) -> None:
        given = dict(
            zip(_TABLES, (market, contract, solver, credit, hedges, trades, book), strict=True)
        )
        self._spec = _read(given, Path())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, side: str | None = None) -> "Problem":
        """Read a TOML problem file. The files that it names are found relative to it.

        `side` stands in place of its `contract.side`, or its `book.side`.
        """
        tables = Section("", read_toml(path), _TABLES).table
        key = "book" if _is_book(tables) else "contract"
        own = tables.get(key, {} if key == "book" else None)
        if side is not None and isinstance(own, Mapping):
            tables[key] = {**own, "side": side}
        problem = cls.__new__(cls)
        problem._spec = _read(tables, Path(path).parent)
        return problem

    def to_dict(self) -> dict[str, Any]:
        """Plain tables, such that `Problem(**problem.to_dict())` is the same problem."""
        return self._spec.to_dict()

    def __repr__(self) -> str:
        side = self._spec.side
        contract = self._spec.contract
        what = "an autocallable" if contract.autocall else f"{len(contract.legs or ())} leg(s)"
        what = what if contract.trades is None else f"a book of {len(contract.trades)} trade(s)"
        return f"<Problem: {side} of {what} on {self._spec.market.assets} asset(s)>"


def _is_book(tables: Table) -> bool:
    return tables.get("trades") is not None or tables.get("book") is not None


def _read(tables: Table, folder: Path) -> PricingSpec:
    section = Section("", tables, _TABLES)
    is_book = _is_book(tables)
    if is_book:
        book = Section("book", section.get("book", {}), BOOK_KEYS).table
        for key, cause in _NOT_IN_A_BOOK.items():
            if key in section:
                section.fail(key, cause)
        files = tables.get("trades"), book.get("table")
        given = resolve(section.get("market"), {}, tables.get("hedges"), folder, *files)
    else:
        given = resolve(
            section.get("market"), section.get("contract"), tables.get("hedges"), folder
        )
    notes = given.notes
    weights = given.contract.get("weights") if isinstance(given.contract, Mapping) else None
    # Without a band, the rest is still read, so that the quotes can suggest one.
    unbanded = [key for key in _NO_BAND if given.chains and key not in given.market]
    market = given.market | _NO_BAND if unbanded else given.market
    market = read_market(market, weights, given.rows, notes)
    if is_book:
        contract = read_book(
            book, given.trades, given.positions, market, given.contract, given.closes
        )
    else:
        contract = read_contract(given.contract, market, given.rows, given.closes)
    if given.has_history and given.history is None and not (given.closes and given.closes.used):
        notes.append("market.history was not used, as all that it could give is given.")
    risk = read_credit(tables["credit"], contract) if "credit" in section else None
    settings = read_solver(section.get("solver", {}))
    name = read_name("book", book) if is_book else read_name("contract", given.contract)
    spec = PricingSpec(market, contract, risk, settings, (), history=given.history, name=name)
    spec = _with_hedges(spec, given)
    if unbanded:
        raise no_band(spec, unbanded[0])
    columns = tuple(line for each in given.layouts for line in each.account())
    notes += check_quotes(spec)
    return dataclasses.replace(spec, notes=(*notes, *notes_on(spec)), columns=columns)


def _with_hedges(spec: PricingSpec, given: Resolved) -> PricingSpec:
    tables = given.hedges
    if given.chains:
        check_can_hedge(spec.contract, spec.credit)
        room = MAX_HEDGES - len(tables)
        tables = tables | hedges_from(given.chains, given.liquid, spec, room, given.notes)
    hedges = read_hedges(tables, spec.market, spec.contract, spec.credit)
    rows = tuple(each.removesuffix(":") for each in tables)
    return dataclasses.replace(spec, hedges=hedges, hedge_rows=rows)
