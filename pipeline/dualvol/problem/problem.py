"""A checked pricing problem."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from dualvol.problem.contract import read_contract
from dualvol.problem.credit import read_credit
from dualvol.problem.fields import Section, plain, read_toml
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

    Raises `InputError`, naming the key and the cause, if anything is wrong.
    """

    def __init__(
        self,
        market: Table,
        contract: Table,
        solver: Table | None = None,
        credit: Table | None = None,
    ) -> None:
        weights = contract.get("weights") if isinstance(contract, Mapping) else None
        self._market = read_market(market, weights)
        self._contract = read_contract(contract, self._market)
        self._credit = None if credit is None else read_credit(credit, self._market, self._contract)
        self._solver = read_solver({} if solver is None else solver)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a TOML problem file."""
        tables = read_toml(path)
        section = Section("", tables, ("market", "contract", "credit", "solver"))
        return cls(
            section.get("market"),
            section.get("contract"),
            tables.get("solver"),
            tables.get("credit"),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain tables, such that `Problem(**problem.to_dict())` is the same problem."""
        tables = plain({name.lstrip("_"): section for name, section in vars(self).items()})
        tables["contract"] |= tables["contract"].pop("terms")
        return dict(tables)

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
