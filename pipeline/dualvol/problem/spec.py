"""A checked problem as plain data: all that the rest of the pipeline sees of it."""

import copy
import dataclasses
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from dualvol.problem.book import book_tables
from dualvol.problem.contract import ContractSpec, contract_table, underlying_of
from dualvol.problem.credit import CreditSpec
from dualvol.problem.fields import plain
from dualvol.problem.functions import digest
from dualvol.problem.hedges import HedgeSpec
from dualvol.problem.market import MarketSpec
from dualvol.problem.payoff import tried
from dualvol.problem.solver import SolverSpec, read_solver
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.system import System


@dataclass(frozen=True)
class PricingSpec:
    market: MarketSpec
    contract: ContractSpec
    credit: CreditSpec | None
    solver: SolverSpec
    notes: tuple[str, ...]  # what was assumed or changed in the input
    hedges: tuple[HedgeSpec, ...] = ()
    hedge_rows: tuple[str, ...] = ()  # how a message refers to each
    history: dict[str, Any] | None = None  # what was estimated from it
    name: str | None = None  # for people; it does not identify the problem
    columns: tuple[dict[str, Any], ...] = ()  # what was made of each, in the files that it names

    @property
    def assets(self) -> list[str]:
        return list(self.market.names or (f"asset {j + 1}" for j in range(self.market.assets)))

    @property
    def is_book(self) -> bool:
        return self.contract.trades is not None

    @property
    def side(self) -> str:
        return self.contract.side

    def on_side(self, side: str) -> "PricingSpec":
        return dataclasses.replace(self, contract=dataclasses.replace(self.contract, side=side))

    def with_quantities(self, quantities: Iterable[float]) -> "PricingSpec":
        pairs = zip(self.hedges, quantities, strict=True)
        hedges = tuple(dataclasses.replace(each, quantity=float(q)) for each, q in pairs)
        return dataclasses.replace(self, hedges=hedges)

    @property
    def hedge_cost(self) -> float:
        """What the hedges with a quantity add to the price of the rest."""
        return self.sign * sum(h.cost(self.sign * (h.quantity or 0.0)) for h in self.hedges)

    @property
    def underlying(self) -> Underlying | None:
        kind = self.contract.underlying
        weights = self.contract.weights
        return None if kind is None else underlying_of(kind, weights, self.market.assets)

    @property
    def level(self) -> float | None:
        """Of the underlying today."""
        underlying = self.underlying
        return None if underlying is None else float(underlying.level(self.market.spot))

    @property
    def performance(self) -> float:
        """A note's underlying today, over its initial level."""
        note = self.contract.autocall
        underlying = self.underlying
        spot = self.market.spot
        assert note is not None and underlying is not None
        own = note.measured(underlying)
        return float(own.level(spot) / own.level(note.initial))

    @property
    def loss_rate(self) -> float:
        return self.credit.loss_rate if self.credit and self.contract.maturity else 0.0

    @property
    def sign(self) -> int:
        """The price is this times the value that the engine maximises.

        That is the model's side. With only one model it is the holder's, who exercises to raise the
        value; or else that of default and of the issuer, which lower it.
        """
        exerciser = self.contract.exerciser
        if (exerciser or self.loss_rate) and not self.market.uncertain(self.contract.maturity):
            return 1 if exerciser == "holder" else -1
        return 1 if self.side == "ask" else -1

    @property
    def is_game(self) -> bool:
        """Whether exercise or default pulls against the side that is maximised."""
        opponents = {"holder": -1, "issuer": 1}
        opposed = opponents.get(self.contract.exerciser or "") == self.sign
        return opposed or (self.loss_rate > 0 and self.sign > 0)

    def to_dict(self) -> dict[str, Any]:
        tables = self._unnamed()
        if self.name is not None:
            tables["book" if self.is_book else "contract"]["name"] = self.name
        return tables

    def _unnamed(self) -> dict[str, Any]:
        terms = "contract" if self.contract.trades is None else "trades"
        names = "market", terms, "credit", "solver"
        tables = plain({name: getattr(self, name, ()) for name in names})
        if self.contract.trades is None:
            tables["contract"] = contract_table(self.contract)
        else:
            tables |= book_tables(self.contract, self.market.assets)
        return dict(tables) | ({"hedges": plain(self.hedges)} if self.hedges else {})

    def tables(self) -> dict[str, Any]:
        """What identifies the problem in a store, which never holds a function."""
        tables = self._unnamed()
        if self.contract.payoff is not None:
            tables["contract"]["payoff"] = tried(self.contract.payoff, self.market.spot)[1]
        return tables


@dataclass(frozen=True)
class ControlSpec:
    system: System
    probe: tuple[float, Floats]  # a time and some controls, at which to sample its functions
    solver: SolverSpec

    side = "ask"
    sign = 1
    notes = ()
    hedges = ()

    @property
    def assets(self) -> list[str]:
        return [f"state {j + 1}" for j in range(len(self.system.start))]

    def tables(self, states: Floats) -> dict[str, Any]:
        """What identifies the problem in a store, given states that span its range."""
        system = self.system
        time, controls = self.probe
        at = time, states, np.resize(controls, (len(states), controls.shape[1]))
        results = [f(*at) for f in (system.drift, system.diffusion, system.reward, system.discount)]
        results += [system.payoff(states), system.features(states)]
        results += [system.hedge(time, states)] if system.hedge else []
        control = {"start": system.start, "maturity": system.maturity, "net": system.net}
        control |= {"box": system.spacing is not None, "functions": digest(results)}
        return plain({"control": control, "solver": self.solver})


Spec = PricingSpec | ControlSpec
_Same = TypeVar("_Same", bound=Spec)
_Kind = TypeVar("_Kind", bound=Spec, covariant=True)


def has_functions(tables: dict[str, Any]) -> bool:
    """Whether a problem's tables stand for a user's Python functions."""
    return "control" in tables or "payoff" in tables.get("contract", ())


def inputs_digest(tables: dict[str, Any]) -> str:
    """The SHA-256 of a problem as it was read, files and all, but for its solver's settings."""
    own = {key: each for key, each in tables.items() if key != "solver"}
    return hashlib.sha256(json.dumps(own, sort_keys=True).encode()).hexdigest()


def with_solver(spec: _Same, **settings: Any) -> _Same:
    return dataclasses.replace(spec, solver=read_solver(plain(spec.solver) | settings))


class Solvable(Generic[_Kind]):
    """The public face of a spec."""

    _spec: _Kind

    def with_solver(self, **settings: Any) -> Self:
        """A copy with some solver settings replaced."""
        changed = copy.copy(self)
        changed._spec = with_solver(self._spec, **settings)
        return changed


def spec_of(problem: Solvable[_Kind]) -> _Kind:
    return problem._spec
