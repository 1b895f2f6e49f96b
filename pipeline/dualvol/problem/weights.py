"""The units of each asset that the underlying holds."""

import numpy as np

from dualvol.problem.fields import Section
from dualvol.problem.market import MarketSpec
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats

KEYS = ("weights", "weights_are", "level")


def read_weights(section: Section, market: MarketSpec, underlying: str) -> Floats | None:
    by_value = section.choice("weights_are", ("units", "value"), "units") == "value"
    if underlying in ("geometric", "outperformer") and (by_value or "level" in section):
        key = "weights_are" if by_value else "level"
        section.fail(key, f"does not go with {underlying!r}, whose weights are exponents")
    weights = _read_numbers(section, market, underlying)
    if weights is None or not (by_value or "level" in section):
        return weights
    if by_value:
        rule = "as shares of value need a spot above zero"
        section.require_all("weights", market.spot, market.spot > 0, rule)
        weights = weights / market.spot
    wanted = section.number("level", 100.0)
    given = Underlying(underlying, weights)
    level = float(given.level(market.spot))
    if wanted <= 0:
        section.fail("level", f"must be positive, not {wanted:.12g}")
    if level <= 1e-9 * given.gross(market.spot):
        section.fail("weights", "add up to no positive value, so cannot be scaled to a level")
    return weights * (wanted / level)


def _read_numbers(section: Section, market: MarketSpec, underlying: str) -> Floats | None:
    if underlying == "outperformer":
        if market.assets < 2:
            section.fail("underlying", "an outperformer needs at least 2 assets")
        if "weights" in section:
            section.fail(
                "weights", "an outperformer takes none: its geometric mean is equally weighted"
            )
        return None
    rainbow = underlying in ("max", "min")
    weights = section.per_asset("weights", market.assets, 1.0 if rainbow else 1 / market.assets)
    if not np.any(weights):
        section.fail("weights", "are all zero")
    if rainbow:
        section.require_all("weights", weights, weights > 0, f"must be positive for {underlying!r}")
    return weights
