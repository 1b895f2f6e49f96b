"""The `market` table."""

from dataclasses import dataclass

import numpy as np

from dualvol.inputs.sheets import MAX_ASSETS
from dualvol.problem.correlation import as_matrix, read_correlation, read_loadings, read_range
from dualvol.problem.fields import Section, is_list
from dualvol_engine.numerics.arrays import Floats

_MAX_VOLATILITY = 5.0
_PER_ASSET = ("spot", "vol_min", "vol_max", "dividend")
_CORRELATIONS = ("correlation", "correlation_min", "correlation_max", "loadings")
# `table` and `encoding` are resolved before this, and listed so that misspellings find them.
_KEYS = (
    "assets",
    "names",
    "table",
    "encoding",
    "nearest_correlation",
    *_PER_ASSET,
    *_CORRELATIONS,
    "rate",
    "dynamics",
)


@dataclass(frozen=True)
class MarketSpec:
    assets: int
    names: tuple[str, ...] | None
    spot: Floats
    vol_min: Floats
    vol_max: Floats
    dividend: Floats
    rate: float
    dynamics: str
    correlation: float | Floats | None = None  # or the next two, or the last
    correlation_min: float | Floats | None = None
    correlation_max: float | Floats | None = None
    loadings: Floats | None = None

    @property
    def uncertain_correlation(self) -> bool:
        if self.correlation_min is None or self.correlation_max is None:
            return False
        return bool(
            np.any(as_matrix(self.correlation_max - self.correlation_min + 1, self.assets) != 1)
        )

    @property
    def uncertain(self) -> bool:
        return bool(np.any(self.vol_min < self.vol_max)) or self.uncertain_correlation


def read_market(
    table: object, weights: object, rows: list[str] | None, notes: list[str]
) -> MarketSpec:
    """The contract's `weights`, if a list, may be what gives the number of assets."""
    section = Section("market", table, _KEYS, rows)
    assets = _count_assets(section, weights)
    names = tuple(section.get("names")) if "names" in section else None
    if names is not None and len(names) != assets:
        section.fail("assets", f"is {assets}, but there are {len(names)} names")
    dynamics = section.choice("dynamics", ("lognormal", "normal"), "lognormal")
    spot, vol_min, vol_max = (section.per_asset(key, assets) for key in _PER_ASSET[:3])
    dividend = section.per_asset("dividend", assets, 0.0)
    section.require_all("vol_min", vol_min, vol_min >= 0, "must not be negative")
    section.require_all("vol_min", vol_min, vol_min <= vol_max, "must be at most market.vol_max")
    section.require_all("dividend", dividend, abs(dividend) <= 1, "must be in [-1, 1] (0.02 is 2%)")
    if dynamics == "lognormal":
        section.require_all("spot", spot, spot > 0, "must be positive under lognormal dynamics")
        rule = f"must be at most {_MAX_VOLATILITY:g} (0.2 is 20%)"
        section.require_all("vol_max", vol_max, vol_max <= _MAX_VOLATILITY, rule)
    elif np.ptp(dividend) > 0:
        section.fail("dividend", "must be the same for all assets under normal dynamics")
    rate = section.number("rate", 0.0, -1, 1)
    common = assets, names, spot, vol_min, vol_max, dividend, rate, dynamics
    if "loadings" in section:
        return MarketSpec(*common, loadings=read_loadings(section, assets))
    if "correlation_min" in section or "correlation_max" in section:
        return MarketSpec(*common, None, *read_range(section, assets))
    return MarketSpec(*common, read_correlation(section, assets, notes))


def _count_assets(section: Section, weights: object) -> int:
    given = section.count("assets", 1, MAX_ASSETS)
    if given is not None:
        return given
    lists = [*(section.table.get(key) for key in ("names", *_PER_ASSET, *_CORRELATIONS)), weights]
    assets = next((len(each) for each in lists if is_list(each)), 1)  # type: ignore[arg-type]
    if not 1 <= assets <= MAX_ASSETS:
        section.fail("assets", f"the lists give {assets:,}; it must be 1 to {MAX_ASSETS:,}")
    return assets
