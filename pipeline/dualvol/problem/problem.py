"""A checked pricing problem."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dualvol.errors import InputError
from dualvol.problem.contract import read_contract
from dualvol.problem.fields import Section
from dualvol.problem.market import read_market
from dualvol.problem.solver import read_solver

Table = Mapping[str, Any]


class Problem:
    """A market, a contract and solver settings, each with the keys of a problem file's table.

    >>> Problem(
    ...     market={"spot": 100, "vol_min": 0.1, "vol_max": 0.2},
    ...     contract={"maturity": 1, "legs": [{"kind": "call", "strike": 100}]},
    ... )
    <Problem: ask of 1 leg(s) on 1 asset(s)>

    Raises `InputError`, naming the key and the cause, if anything is wrong.
    """

    def __init__(self, market: Table, contract: Table, solver: Table | None = None) -> None:
        weights = contract.get("weights") if isinstance(contract, Mapping) else None
        self._market = read_market(market, weights)
        self._contract = read_contract(contract, self._market)
        self._solver = read_solver({} if solver is None else solver)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a TOML problem file."""
        try:
            tables = tomllib.loads(Path(path).read_text("utf-8-sig"))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"{path}: not a TOML file: {error}") from None
        section = Section("", tables, ("market", "contract", "solver"))
        return cls(section.get("market"), section.get("contract"), section.get("solver", {}))

    def to_dict(self) -> dict[str, Any]:
        """Plain tables, such that `Problem(**problem.to_dict())` is the same problem."""
        sections = {"market": self._market, "contract": self._contract, "solver": self._solver}
        return _plain(sections)

    def with_solver(self, **settings: Any) -> "Problem":
        """A copy with some solver settings replaced."""
        changed = object.__new__(Problem)
        vars(changed).update(vars(self), _solver=read_solver(_plain(self._solver) | settings))
        return changed

    def __repr__(self) -> str:
        side, legs = self._contract.side, len(self._contract.legs)
        return f"<Problem: {side} of {legs} leg(s) on {self._market.assets} asset(s)>"


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
