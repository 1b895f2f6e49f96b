"""The `contract` table."""

from dataclasses import dataclass

import numpy as np

from dualvol.problem.fields import Section
from dualvol.problem.market import MarketSpec
from dualvol.problem.payoff import Payoff, tried
from dualvol.problem.terms import Terms, read_terms
from dualvol_engine.contracts.legs import LEG_SHAPES, Leg
from dualvol_engine.numerics.arrays import Floats

_TERMS = ("observe", "fixings", "barriers", "local_floor", "local_cap", "exercise")
_KEYS = ("maturity", "underlying", "weights", "legs", "payoff", "side", *_TERMS)
_UNDERLYINGS = ("basket", "geometric", "outperformer", "max", "min")
_MAX_LEGS = 200
_MAX_SAMPLED_ASSETS = 100
_MAX_DEVIATION = 6.0  # vol_max·√maturity; beyond it the mean sits where no path goes


@dataclass(frozen=True)
class ContractSpec:
    maturity: float
    side: str
    underlying: str | None  # these three are None with a user's payoff
    weights: Floats | None
    legs: tuple[Leg, ...] | None
    payoff: Payoff | None
    terms: Terms

    @property
    def pays_early(self) -> bool:
        early = any(leg.maturity not in (None, self.maturity) for leg in self.legs or ())
        return early or self.terms.exercise != "european"

    @property
    def plain_european(self) -> bool:
        return not (self.pays_early or self.payoff or self.terms.fixings)


def read_contract(table: object, market: MarketSpec, rows: list[str] | None) -> ContractSpec:
    section = Section("contract", table, _KEYS, rows)
    maturity = section.number("maturity", low=0, high=100)
    if market.dynamics == "lognormal" and market.vol_max.max() * maturity**0.5 > _MAX_DEVIATION:
        section.fail("maturity", f"vol_max times its square root is above {_MAX_DEVIATION:g}")
    side, terms = section.choice("side", ("ask", "bid"), "ask"), read_terms(section, maturity)
    if terms.exercise != "european" and side == "bid" and market.uncertain:
        section.fail(
            "side",
            "the holder exercises to raise the value while the bid takes the model that lowers it. "
            "That is a game, which this duality does not bound",
        )
    if "payoff" in section:
        return ContractSpec(maturity, side, None, None, None, _read_payoff(section, market), terms)

    underlying, legs = (
        section.choice("underlying", _UNDERLYINGS, "basket"),
        _read_legs(section, maturity),
    )
    if market.dynamics == "normal" and underlying != "basket":
        section.fail("underlying", f"{underlying!r} needs lognormal dynamics")
    if underlying == "outperformer":
        _check_outperformer(section, market, legs)
    weights = None if underlying == "outperformer" else _read_weights(section, market, underlying)
    _check_combination(section, market, underlying, weights, legs, terms)
    return ContractSpec(maturity, side, underlying, weights, legs, None, terms)


def _read_weights(section: Section, market: MarketSpec, underlying: str) -> Floats:
    rainbow = underlying in ("max", "min")
    weights = section.per_asset("weights", market.assets, 1.0 if rainbow else 1 / market.assets)
    if not np.any(weights):
        section.fail("weights", "are all zero")
    if rainbow:
        section.require_all("weights", weights, weights > 0, f"must be positive for {underlying!r}")
        if market.assets > _MAX_SAMPLED_ASSETS:
            section.fail("underlying", f"{underlying!r} takes at most {_MAX_SAMPLED_ASSETS} assets")
    return weights


def _read_legs(section: Section, maturity: float) -> tuple[Leg, ...]:
    example = '{ kind = "call", strike = 100 }'
    legs = []
    for leg in section.tables(
        "legs", ("kind", "strike", "quantity", "maturity"), _MAX_LEGS, example
    ):
        own = leg.number("maturity", low=0, high=maturity) if "maturity" in leg else None
        size = leg.number("strike"), leg.number("quantity", 1.0)
        legs.append(Leg(leg.choice("kind", LEG_SHAPES), *size, own))
    return tuple(legs)


def _read_payoff(section: Section, market: MarketSpec) -> Payoff:
    payoff = section.get("payoff")
    if not isinstance(payoff, Payoff):
        section.fail("payoff", "expected a dualvol.Payoff, which only Python code can give")
    for key in ("underlying", "weights", "legs", "observe", "barriers"):
        if key in section:
            section.fail(key, "does not go with contract.payoff")
    if market.dynamics != "lognormal" or market.assets > _MAX_SAMPLED_ASSETS:
        section.fail("payoff", f"needs lognormal dynamics and at most {_MAX_SAMPLED_ASSETS} assets")
    if (tried(payoff, market.spot)[0].update is not None) != ("fixings" in section):
        section.fail("fixings", "go with a payoff that has a running state, and only with one")
    return payoff


def _check_combination(
    section: Section,
    market: MarketSpec,
    underlying: str,
    weights: Floats | None,
    legs: tuple[Leg, ...],
    terms: Terms,
) -> None:
    if terms.fixings and terms.observe is None and not terms.barriers:
        section.fail("fixings", "have no effect without contract.observe or contract.barriers")
    early = any(leg.maturity not in (None, section.get("maturity")) for leg in legs)
    features = {"legs": early, "exercise": terms.exercise != "european", "fixings": terms.fixings}
    used = [key for key, present in features.items() if present]
    if len(used) > 1:
        section.fail(
            used[1],
            "a contract can have only one of: legs with their own maturities, early exercise, "
            "and path dependence",
        )
    if terms.fixings and underlying not in ("basket", "geometric"):
        section.fail(
            "underlying", f"path dependence needs 'basket' or 'geometric', not {underlying!r}"
        )
    signed = market.dynamics == "normal" or (
        underlying == "basket" and weights is not None and weights.min() < 0
    )
    if terms.observe in ("cliquet", "variance") and signed:
        section.fail(
            "observe", "returns need a positive underlying: lognormal, with no short weight"
        )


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
