"""The `hedges` tables: options that can be traded today."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dualvol.errors import InputError
from dualvol.problem.assets import numbered, read_asset
from dualvol.problem.contract import ContractSpec, read_maturity
from dualvol.problem.credit import CreditSpec
from dualvol.problem.fields import Section
from dualvol.problem.market import MarketSpec
from dualvol_engine.contracts.legs import LEG_SHAPES, Leg

_KEYS = ("kind", "strike", "maturity", "bid", "ask", "asset", "limit", "quantity")
_MAX_HEDGES = 100
_MAX_ASSETS = 3  # with hedges on single ones, the value is a function of all their prices


@dataclass(frozen=True)
class HedgeSpec:
    kind: str
    strike: float
    maturity: float
    bid: float
    ask: float
    asset: int | None  # counted from 1; None for the contract's underlying
    limit: float | None
    quantity: float | None  # None if it is to be found

    @property
    def leg(self) -> Leg:
        return Leg(self.kind, self.strike, 1.0, self.maturity)

    @property
    def tradable(self) -> bool:
        return self.limit != 0 and self.quantity != 0

    def cost(self, bought: float) -> float:
        return bought * (self.ask if bought > 0 else self.bid)


def read_hedges(
    given: Mapping[str, Any], market: MarketSpec, contract: ContractSpec, credit: CreditSpec | None
) -> tuple[HedgeSpec, ...]:
    """`given` has each one's table, by how a message refers to it."""
    if not given:
        return ()
    for refused, cause in (
        (len(given) > _MAX_HEDGES, f"there are {len(given):,}, and the limit is {_MAX_HEDGES}"),
        (contract.terms.exercise != "european", "do not go with early exercise"),
        (credit is not None, "do not go with credit, as default would not touch them"),
        (contract.maturity == 0, "do not go with a contract that expires today"),
    ):
        if refused:
            raise InputError(f"hedges: {cause}")
    return tuple(_read(Section(*each, _KEYS), market, contract) for each in given.items())


def _read(section: Section, market: MarketSpec, contract: ContractSpec) -> HedgeSpec:
    kind = section.choice("kind", LEG_SHAPES)
    maturity = read_maturity(section, market)
    if maturity == 0:
        section.fail("maturity", "must be after today")
    bid = section.number("bid")
    ask = section.number("ask")
    if bid > ask:
        section.fail("bid", f"{bid:.12g} is above the ask, {ask:.12g}")
    limit = section.number("limit", low=0) if "limit" in section else None
    quantity = section.number("quantity") if "quantity" in section else None
    if limit is not None and quantity is not None and abs(quantity) > limit:
        section.fail("quantity", f"{quantity:.12g} is beyond the limit, {limit:.12g}")
    asset = _read_asset(section, market, contract)
    hedge = HedgeSpec(kind, section.number("strike"), maturity, bid, ask, asset, limit, quantity)
    pays_cash = not contract.legs or contract.legs[0].jumps
    if contract.underlying == "outperformer" and asset is None and hedge.leg.jumps != pays_cash:
        section.fail(
            "kind",
            "an outperformer's digitals pay cash and its other options pay in the first "
            "asset, so a hedge on it must pay as the contract does",
        )
    return hedge


def _read_asset(section: Section, market: MarketSpec, contract: ContractSpec) -> int | None:
    if "asset" not in section and contract.payoff is None:
        return None
    if "asset" not in section and market.assets > 1:
        section.fail("asset", "required, as contract.payoff has no underlying")
    asset = read_asset(section, market.assets, numbered(market.names))
    if market.assets > _MAX_ASSETS:
        section.fail(
            "asset",
            f"hedges on single assets need a market of at most {_MAX_ASSETS}, and this has "
            f"{market.assets}. Without this key the hedge is on the contract's underlying",
        )
    if market.assets > 1 and market.dynamics == "normal":
        section.fail("asset", "hedges on one of several assets need lognormal dynamics")
    return asset
