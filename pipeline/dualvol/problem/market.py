"""The `market` table."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol.problem.assets import MAX_ASSETS
from dualvol.problem.calendar import read_today
from dualvol.problem.correlation import as_matrix, read_correlation, read_loadings, read_range
from dualvol.problem.curves import (
    CashDividend,
    Steps,
    Zeros,
    as_curve,
    periods,
    read_band_end,
    read_cash_dividends,
    read_rate,
    read_yields,
    rows_in,
)
from dualvol.problem.fields import Section, is_list
from dualvol_engine.numerics.arrays import Floats

_MAX_VOLATILITY = 5.0
_PER_ASSET = ("spot", "vol_min", "vol_max", "dividend")
_CORRELATIONS = ("correlation", "correlation_min", "correlation_max", "loadings")
# These are resolved before this, and listed so that misspellings find them.
_RESOLVED = (
    *("table", "history", "quotes"),
    *("encoding", "columns", "exclude", "cone", "real_moves", "liquid"),
)
_KEYS = (
    "assets",
    "names",
    *_RESOLVED,
    "nearest_correlation",
    *_PER_ASSET,
    *_CORRELATIONS,
    "rate",
    "date",
    "cash_dividends",
    "dynamics",
)


@dataclass(frozen=True)
class MarketSpec:
    assets: int
    names: tuple[str, ...] | None
    spot: Floats
    vol_min: Floats | Steps
    vol_max: Floats | Steps
    dividend: Floats | Zeros
    rate: float | Zeros
    dynamics: str
    date: datetime.date | None
    cash_dividends: tuple[CashDividend, ...] | None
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

    def band(self, maturity: float) -> tuple[Floats, Floats]:
        """The root mean squares of its two ends, up to a maturity."""
        low, high = (as_curve(each).mean(0, maturity, 2) for each in (self.vol_min, self.vol_max))
        return low, high

    def uncertain(self, maturity: float) -> bool:
        return bool(np.any(np.less(*self.band(maturity)))) or self.uncertain_correlation


def correlation_matrices(market: MarketSpec) -> dict[str, Floats]:
    """The matrix, or the two ends of its range."""
    given: dict[str, Any] = {
        "correlation": market.correlation,
        "correlation_min": market.correlation_min,
        "correlation_max": market.correlation_max,
    }
    if market.loadings is not None:
        given["correlation"] = market.loadings @ market.loadings.T
    return {key: as_matrix(each, market.assets) for key, each in given.items() if each is not None}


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
    spot = section.per_asset("spot", assets)
    today = read_today(section)
    vol_min, vol_max = (read_band_end(section, key, assets, today) for key in _PER_ASSET[1:3])
    for when, low, high in periods(vol_min, vol_max):
        section.require_all("vol_min", low, low >= 0, f"must not be negative{when}")
        section.require_all("vol_min", low, low <= high, f"must be at most market.vol_max{when}")
        rule = f"must be at most {_MAX_VOLATILITY:g} (0.2 is 20%){when}"
        section.require_all(
            "vol_max", high, (high <= _MAX_VOLATILITY) | (dynamics == "normal"), rule
        )
    dividend = read_yields(section, assets, today)
    if dynamics == "lognormal":
        section.require_all("spot", spot, spot > 0, "must be positive under lognormal dynamics")
    elif np.ptp(as_curve(dividend).values, axis=1).any():
        section.fail("dividend", "must be the same for all assets under normal dynamics")
    rate = read_rate(section, today)
    cash = read_cash_dividends(section, assets, names, today)
    common = assets, names, spot, vol_min, vol_max, dividend, rate, dynamics, today, cash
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
    lists += [row for key in _PER_ASSET for row in rows_in(section.table.get(key))]
    assets = next((len(each) for each in lists if is_list(each)), 1)  # type: ignore[arg-type]
    if not 1 <= assets <= MAX_ASSETS:
        section.fail("assets", f"the lists give {assets:,}; it must be 1 to {MAX_ASSETS:,}")
    return assets
