"""The `hedges` tables: options that can be traded today."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dualvol.errors import InputError
from dualvol.problem.assets import numbered, read_asset
from dualvol.problem.book import named_trade
from dualvol.problem.contract import ContractSpec, TradeSpec, read_maturity
from dualvol.problem.credit import CreditSpec
from dualvol.problem.fields import Section
from dualvol.problem.labels import key_of
from dualvol.problem.market import MarketSpec
from dualvol_engine.contracts.legs import STRUCK_KINDS, Leg

_KEYS = ("kind", "strike", "maturity", "bid", "ask", "asset", "limit", "quantity")
MAX_HEDGES = 100
_BOOK_KEYS = (*_KEYS, "underlying", "weights")
# With hedges on single assets, the value is a function of all their prices. Beyond a grid's few,
# only the pairs of a stock and a basket follow that, and they need European legs.
_MAX_ASSETS = 3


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
    weights: tuple[float, ...] | None = None  # of its basket, in a book

    @property
    def held(self) -> tuple[int, ...]:
        """In a book, the assets that it is on, counted from 0."""
        if self.asset is not None:
            return (self.asset - 1,)
        return tuple(j for j, weight in enumerate(self.weights or ()) if weight)

    def among(self, assets: Sequence[int]) -> "HedgeSpec":
        """In a market of those alone."""
        asset = self.asset and assets.index(self.asset - 1) + 1
        weights = self.weights and tuple(self.weights[j] for j in assets)
        return replace(self, asset=asset, weights=weights)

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
    if len(given) > MAX_HEDGES:
        raise InputError(f"hedges: there are {len(given):,}, and the limit is {MAX_HEDGES}")
    check_can_hedge(contract, credit)
    hedges = tuple(read_hedge(label, table, market, contract) for label, table in given.items())
    if contract.trades is None:  # a book's are checked with the trades that they join
        check_single_assets(hedges, list(given), market, contract)
    return hedges


def check_can_hedge(contract: ContractSpec, credit: CreditSpec | None) -> None:
    for refused, cause in (
        (contract.exerciser is not None, "do not go with early exercise, or an issuer's call"),
        (credit is not None, "do not go with credit, as default would not touch them"),
        (contract.maturity == 0, "do not go with a contract that expires today"),
    ):
        if refused:
            raise InputError(f"hedges: {cause}")


def check_single_assets(
    hedges: Sequence[HedgeSpec], labels: Sequence[str], market: MarketSpec, contract: ContractSpec
) -> None:
    for hedge, label in zip(hedges, labels, strict=True):
        section = Section(label, {}, ())
        if hedge.asset is None or market.assets == 1:
            continue
        if market.dynamics == "normal":
            section.fail("asset", "hedges on one of several assets need lognormal dynamics")
        if market.assets > _MAX_ASSETS and not contract.is_vanilla:
            section.fail(
                "asset",
                f"hedges on single assets need a market of at most {_MAX_ASSETS}, and this has "
                f"{market.assets}; or else European legs on long baskets. Without this key the "
                "hedge is on the contract's underlying",
            )


def read_hedge(label: str, table: Any, market: MarketSpec, contract: ContractSpec) -> HedgeSpec:
    section = Section(label, table, _KEYS if contract.trades is None else _BOOK_KEYS)
    kind = section.choice("kind", STRUCK_KINDS)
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
    weights = None if contract.trades is None else _read_basket(section, market, contract.trades)
    asset = None if weights else _read_asset(section, market, contract)
    strike = section.number("strike")
    hedge = HedgeSpec(kind, strike, maturity, bid, ask, asset, limit, quantity, weights)
    pays_cash = not contract.legs or contract.legs[0].is_flat
    if contract.underlying == "outperformer" and asset is None and hedge.leg.jumps != pays_cash:
        section.fail(
            "kind",
            "an outperformer's digitals pay cash and its other options pay in the first "
            "asset, so a hedge on it must pay as the contract does",
        )
    return hedge


def _read_asset(section: Section, market: MarketSpec, contract: ContractSpec) -> int | None:
    if "asset" not in section and contract.underlying is not None:
        return None
    if "asset" not in section and market.assets > 1:
        section.fail("asset", "required, as contract.payoff has no underlying")
    return read_asset(section, market.assets, numbered(market.names))


def _read_basket(
    section: Section, market: MarketSpec, trades: Sequence[TradeSpec]
) -> tuple[float, ...] | None:
    """The weights of a book's hedge: its own, a named trade's, or those of the only basket."""
    if len(given := [key for key in ("asset", "underlying", "weights") if key in section]) > 1:
        section.fail(given[1], f"does not go with {section.path(given[0])}")
    if "weights" in section:
        if not (weights := section.per_asset("weights", market.assets)).any():
            section.fail("weights", "are all zero")
        return tuple(weights.tolist())
    if "asset" in section or (market.assets == 1 and not given):
        return None
    if given:
        trades = [named_trade(section, "underlying", {key_of(t.name): t for t in trades})]
    baskets = set()
    for trade in trades:
        own = trade.contract.weights
        if own is not None and trade.contract.underlying == "basket" and (given or len(own) > 1):
            by_asset = dict(zip(trade.assets, own.tolist(), strict=True))
            baskets.add(tuple(by_asset.get(j, 0.0) for j in range(market.assets)))
    if len(baskets) != 1:
        cause = f"required, as the book has {len(baskets)} baskets; or give an asset"
        section.fail("underlying", "that trade is on no basket" if given else cause)
    return baskets.pop()
