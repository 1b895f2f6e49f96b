"""The `contract` table."""

from dataclasses import dataclass

import numpy as np

from dualvol.problem.fields import Section
from dualvol.problem.market import MarketSpec
from dualvol_engine.model.legs import LEG_SHAPES, Leg
from dualvol_engine.numerics.arrays import Floats

_KEYS = ("maturity", "underlying", "weights", "legs", "side")
_UNDERLYINGS = ("basket", "geometric", "outperformer")
_MAX_LEGS = 200
_MAX_DEVIATION = 6.0  # vol_max·√maturity; beyond it the mean sits where no path goes


@dataclass(frozen=True)
class ContractSpec:
    maturity: float
    underlying: str
    weights: Floats | None
    legs: tuple[Leg, ...]
    side: str


def read_contract(table: object, market: MarketSpec) -> ContractSpec:
    section = Section("contract", table, _KEYS)
    maturity = section.number("maturity", low=0, high=100)
    underlying = section.choice("underlying", _UNDERLYINGS, "basket")
    if market.dynamics == "normal" and underlying != "basket":
        section.fail("underlying", f"{underlying!r} needs lognormal dynamics")
    if market.dynamics == "lognormal" and market.vol_max.max() * maturity**0.5 > _MAX_DEVIATION:
        section.fail("maturity", f"vol_max times its square root is above {_MAX_DEVIATION:g}")
    legs = _read_legs(section)
    if underlying == "outperformer":
        _check_outperformer(section, market, legs)
        weights = None
    else:
        weights = section.per_asset("weights", market.assets, 1 / market.assets)
        if not np.any(weights):
            section.fail("weights", "are all zero")
    side = section.choice("side", ("ask", "bid"), "ask")
    return ContractSpec(maturity, underlying, weights, legs, side)


def _read_legs(section: Section) -> tuple[Leg, ...]:
    tables = section.get("legs")
    if not isinstance(tables, list | tuple) or not 1 <= len(tables) <= _MAX_LEGS:
        example = '[{ kind = "call", strike = 100 }]'
        section.fail("legs", f"expected a list of 1 to {_MAX_LEGS} legs, such as {example}")
    legs = []
    for number, table in enumerate(tables, start=1):
        leg = Section(f"contract.legs[{number}]", table, ("kind", "strike", "quantity"))
        legs.append(
            Leg(leg.choice("kind", LEG_SHAPES), leg.number("strike"), leg.number("quantity", 1.0))
        )
    return tuple(legs)


def _check_outperformer(section: Section, market: MarketSpec, legs: tuple[Leg, ...]) -> None:
    if market.assets < 2:
        section.fail("underlying", "an outperformer needs at least 2 assets")
    if "weights" in section:
        section.fail(
            "weights", "an outperformer takes none: its geometric mean is equally weighted"
        )
    if len({leg.jumps for leg in legs}) > 1:
        section.fail(
            "legs",
            "an outperformer's digitals pay cash and its other legs pay in the first asset, "
            "so they cannot be mixed in one contract",
        )
