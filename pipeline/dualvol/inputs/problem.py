"""A checked pricing problem."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dualvol.inputs.files import read_toml
from dualvol.inputs.resolve import Resolved, resolve
from dualvol.problem.contract import read_contract
from dualvol.problem.credit import read_credit
from dualvol.problem.fields import Section
from dualvol.problem.hedges import read_hedges
from dualvol.problem.implied import check_quotes
from dualvol.problem.market import read_market
from dualvol.problem.notes import notes_on
from dualvol.problem.solver import read_solver
from dualvol.problem.spec import PricingSpec, Solvable

Table = Mapping[str, Any]


class Problem(Solvable[PricingSpec]):
    """A market, a contract, solver settings, credit and hedges, as in a problem file.

    >>> Problem(
    ...     market={"spot": 100, "vol_min": 0.1, "vol_max": 0.2},
    ...     contract={"maturity": 1, "legs": [{"kind": "call", "strike": 100}]},
    ... )
    <Problem: ask of 1 leg(s) on 1 asset(s)>

    Values may be numpy arrays, or pandas and xarray objects, which are matched by asset name.
    Raises `InputError`, naming the key and the cause, if anything is wrong.
    """

    def __init__(
        self,
        market: Table,
        contract: Table,
        solver: Table | None = None,
        credit: Table | None = None,
        hedges: Sequence[Table] | None = None,
    ) -> None:
        self._spec = _read(resolve(market, contract, hedges, Path()), solver, credit)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, side: str | None = None) -> "Problem":
        """Read a TOML problem file. The files that it names are found relative to it.

        `side` stands in place of its `contract.side`.
        """
        tables = read_toml(path)
        problem = cls.__new__(cls)
        section = Section("", tables, ("market", "contract", "credit", "solver", "hedges"))
        market = section.get("market")
        contract = section.get("contract")
        if side is not None and isinstance(contract, Mapping):
            contract = {**contract, "side": side}
        given = resolve(market, contract, tables.get("hedges"), Path(path).parent)
        problem._spec = _read(given, tables.get("solver"), tables.get("credit"))
        return problem

    def to_dict(self) -> dict[str, Any]:
        """Plain tables, such that `Problem(**problem.to_dict())` is the same problem."""
        return self._spec.to_dict()

    def __repr__(self) -> str:
        side = self._spec.side
        contract = self._spec.contract
        what = "an autocallable" if contract.autocall else f"{len(contract.legs or ())} leg(s)"
        return f"<Problem: {side} of {what} on {self._spec.market.assets} asset(s)>"


def _read(given: Resolved, solver: Table | None, credit: Table | None) -> PricingSpec:
    notes = list(given.notes)
    weights = given.contract.get("weights") if isinstance(given.contract, Mapping) else None
    market = read_market(given.market, weights, given.rows, notes)
    contract = read_contract(given.contract, market, given.rows)
    risk = None if credit is None else read_credit(credit, market, contract)
    hedges = read_hedges(given.hedges, market, contract, risk)
    rows = tuple(each.removesuffix(":") for each in given.hedges)
    settings = read_solver({} if solver is None else solver)
    spec = PricingSpec(market, contract, risk, settings, (), hedges, rows, given.history)
    notes += check_quotes(spec)
    return dataclasses.replace(spec, notes=(*notes, *notes_on(spec)))
