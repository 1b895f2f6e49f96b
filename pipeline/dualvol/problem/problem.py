"""A checked pricing problem."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dualvol.inputs.files import read_toml
from dualvol.inputs.resolve import Resolved, resolve
from dualvol.problem.contract import read_contract
from dualvol.problem.credit import read_credit
from dualvol.problem.fields import Section, plain
from dualvol.problem.market import read_market
from dualvol.problem.solver import Solvable, read_solver

Table = Mapping[str, Any]


class Problem(Solvable):
    """A market, a contract, solver settings and credit, each a table of a problem file.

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
    ) -> None:
        self._read(resolve(market, contract, Path()), solver, credit)

    def _read(self, given: Resolved, solver: Table | None, credit: Table | None) -> None:
        self._notes = list(given.notes)  # what was assumed or changed in the input
        weights = given.contract.get("weights") if isinstance(given.contract, Mapping) else None
        self._market = read_market(given.market, weights, given.rows, self._notes)
        self._contract = read_contract(given.contract, self._market, given.rows)
        self._credit = None if credit is None else read_credit(credit, self._market, self._contract)
        self._solver = read_solver({} if solver is None else solver)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a TOML problem file. The files that it names are found relative to it."""
        tables, problem = read_toml(path), cls.__new__(cls)
        section = Section("", tables, ("market", "contract", "credit", "solver"))
        given = resolve(section.get("market"), section.get("contract"), Path(path).parent)
        problem._read(given, tables.get("solver"), tables.get("credit"))
        return problem

    def to_dict(self) -> dict[str, Any]:
        """Plain tables, such that `Problem(**problem.to_dict())` is the same problem."""
        tables = plain(
            {name: getattr(self, f"_{name}") for name in ("market", "contract", "credit", "solver")}
        )
        tables["contract"] |= tables["contract"].pop("terms")
        return dict(tables)

    @property
    def _assets(self) -> list[str]:
        return list(self._market.names or (f"asset {j + 1}" for j in range(self._market.assets)))

    def _tables(self) -> dict[str, Any]:
        """What identifies the problem in a store, which never holds a function."""
        tables = self.to_dict()
        if self._contract.payoff is not None:
            tables["contract"]["payoff"] = self._contract.payoff._checked(self._market.spot)[1]
        return tables

    def _riskless(self) -> "Problem":
        riskless = copy.copy(self)
        riskless._credit = None
        return riskless

    def __repr__(self) -> str:
        side, legs = self._contract.side, len(self._contract.legs or ())
        return f"<Problem: {side} of {legs} leg(s) on {self._market.assets} asset(s)>"
