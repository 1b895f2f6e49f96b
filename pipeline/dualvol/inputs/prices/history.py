"""`market.history`: spots, bands and correlations from daily prices."""

import datetime
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualvol.errors import InputError
from dualvol.inputs.grid.names import note_renamed, positions, some
from dualvol.inputs.prices import checks
from dualvol.inputs.prices.estimates import (
    FEWEST_SHARED,
    Cone,
    bands_of,
    correlation_of,
    daily_returns,
    too_short,
)
from dualvol.inputs.prices.listing import Listing, Series
from dualvol.inputs.prices.trading_days import (
    LONGEST_STEP,
    as_traded,
    shifted,
)
from dualvol.problem.calendar import as_date, read_today
from dualvol.problem.closes import Closes
from dualvol.problem.fields import Section, is_list
from dualvol.problem.labels import key_of

KEYS = ("cone", "real_moves")
_CORRELATIONS = ("correlation", "correlation_min", "correlation_max", "loadings")


def _read_cone(market: Section) -> Cone:
    section = Section("market.cone", market.get("cone", {}), ("window", "low", "high", "days"))
    low = section.number("low", 0.1, 0, 1)
    high = section.number("high", 0.9, 0, 1)
    if low > high:
        section.fail("low", f"must be at most market.cone.high, not {low:.12g}")
    return Cone(section.count("window", 2, 100_000) or 63, low, high, section.count("days", 1, 366))


def fill_from_history(
    market: dict[str, Any],
    listings: list[Listing],
    names: list[str],
    are_named: bool,
    notes: list[str],
) -> dict[str, Any] | None:
    """Adds the keys that the market lacks, and returns a record of them if there are any.

    `are_named` if the assets come from the problem, and not from the history itself.
    """
    section = Section("market", market, market)
    cone = _read_cone(section)
    bands = [key for key in ("vol_min", "vol_max") if key not in market]
    correlated = len(names) > 1 and not any(key in market for key in _CORRELATIONS)
    keys = ["spot"] * ("spot" not in market) + bands + ["correlation"] * correlated
    if not keys:
        return None
    if bands and section.is_word("dynamics", "normal"):
        section.fail(bands[0], "required under normal dynamics: a history gives lognormal bands")

    listings = _listings_of(names, listings, notes)
    today = read_today(section)
    series = [_read(each, name, today) for name, each in zip(names, listings, strict=True)]
    least = cone.window + 2 if bands else FEWEST_SHARED + 1 if correlated else 1
    for name, listing, own in zip(names, listings, series, strict=True):
        _check_length(name, listing, own, least, today)
    if "spot" in keys:
        market["spot"] = [float(each.closes[-1]) for each in series]
    as_read = series
    series = _checked(names, listings, series, are_named, bool(bands or correlated), notes)
    real = _real_moves(section)
    returns = [
        daily_returns(name, listing, own, real, least - 1, notes)
        for name, listing, own in zip(names, listings, series, strict=True)
        if bands or correlated
    ]
    if bands:
        ends = bands_of(names, series, returns, cone, notes)
        market |= {key: ends[:, int(key == "vol_max")].tolist() for key in bands}
    if correlated:
        market["correlation"] = correlation_of(names, series, returns, notes)
        if "lag" not in listings[0].layout.said.accept:
            checks.check_lags(listings, series, notes)

    record = {
        "estimated": keys,
        "files": list(dict.fromkeys(each.sheet.name for each in listings)),
        "cone": {"window": cone.window, "low": cone.low, "high": cone.high},
        "first": [str(each.dates[0]) for each in series],
        "last": [str(each.dates[-1]) for each in as_read],
        "prices": [len(each.dates) for each in series],
    }
    notes += _in_words(record, names, as_read, today)
    if len(currencies := sorted({each.currency for each in listings} - {""})) > 1:
        notes.append(f"The prices are in {some(currencies)}; currencies are not converted.")
    return record


def _read(listing: Listing, name: str, today: datetime.date | None) -> Series:
    """Marks its columns as used, and moves its dates if the user says so."""
    layout = listing.layout
    own = f" of {name}" * listing.has_own_columns
    layout.use(listing.adjusted, f"adjusted close{own}")
    if not listing.close.heading.means("adjusted"):
        layout.use(listing.close, f"close{own}")
    days = {key_of(each): count for each, count in layout.said.shift.items()}
    if not (count := days.get(key_of(listing.name), days.get(key_of(name)))):
        return listing.read(today)
    series = shifted(listing.read(None), count)
    return series if today is None else series.on(series.dates <= np.datetime64(today))


def _checked(
    names: list[str],
    listings: list[Listing],
    series: list[Series],
    are_named: bool,
    for_returns: bool,
    notes: list[str],
) -> list[Series]:
    """On the days when they traded, if their returns are wanted."""
    said = listings[0].layout.said
    known = set(map(key_of, [*names, *(each.name for each in listings)]))
    for name in (each for each in said.shift if key_of(each) not in known):
        raise InputError(f"{said.path}.shift: {name!r:.60} is not among the assets")
    checks.check_are_prices(listings, series)
    if "alike" not in said.accept:
        checks.check_distinct(listings, series, are_named, notes)
    if "total" not in said.accept and not are_named:
        checks.check_no_total(listings, series)
    if "repeats" in said.accept or not for_returns:
        return series
    return as_traded(names, listings, series, notes)


def closes_of(market: dict[str, Any], listings: list[Listing], names: list[str]) -> Closes | None:
    if (today := read_today(Section("market", market, market))) is None:
        return None

    @functools.cache
    def listed() -> list[Listing]:
        return _listings_of(names, listings, notes=[])

    @functools.cache
    def read(asset: int) -> dict[datetime.date, float]:
        listing = listed()[asset]
        series = _read(listing, names[asset], today)
        if listing.close.heading.means("adjusted"):
            listing.layout.note(
                "past fixings came from adjusted closes, which are not the prices that were fixed "
                "if there has been a dividend or a split since."
            )
        return dict(zip(series.dates.tolist(), series.closes.tolist(), strict=True))

    return Closes(read, today, tuple(range(len(names))))


def _listings_of(names: list[str], listings: list[Listing], notes: list[str]) -> list[Listing]:
    if len(names) == len(listings) == 1 and not listings[0].named:
        return listings
    found = positions(names, [each.name for each in listings])
    if missing := [repr(name) for name, at in zip(names, found, strict=True) if at is None]:
        raise InputError(
            f"market.history: has no prices of {some(missing)}; it has "
            f"{some([repr(each.name) for each in listings])}. market.exclude leaves assets out"
        )
    listings = [listings[at] for at in found if at is not None]
    notes += note_renamed("market.history", names, [each.name for each in listings])
    return listings


def _check_length(
    name: str, listing: Listing, series: Series, least: int, today: datetime.date | None
) -> None:
    dates = series.dates
    if not len(dates):
        cause = f"{name!r} has no price" + (f" up to {today}" if today else "")
        listing.sheet.fail(None, f"{cause}. market.exclude leaves assets out")
    if len(dates) < least:
        too_short(name, listing, series, f"{len(dates)} prices", least)
    if least > 1 and np.median(np.diff(dates).astype(int)) > 3:
        cause = f"the prices of {name!r}, from {dates[0]} to {dates[-1]}, are not daily"
        listing.sheet.fail(None, cause)


def _real_moves(market: Section) -> set[datetime.date | None]:
    given = market.get("real_moves", ())
    dates = {as_date("market.real_moves", each) for each in (given if is_list(given) else [given])}
    if None in dates:
        market.fail("real_moves", "expected a list of dates, such as [2020-03-09]")
    return dates


def _in_words(
    record: Mapping[str, Any], names: list[str], series: list[Series], today: datetime.date | None
) -> list[str]:
    first = min(each.dates[0] for each in series)
    last = max(each.dates[-1] for each in series)
    cone = "the {low:.0%} and {high:.0%} points of {window}-day volatility".format(**record["cone"])
    banded = {"vol_min", "vol_max"} & set(record["estimated"])
    notes = [
        f"Estimated from {some(record['files'], 3)}, {first} to {last}: "
        f"{', '.join(record['estimated'])}." + f" Bands are {cone}." * bool(banded)
    ]
    step = np.timedelta64(LONGEST_STEP, "D")
    pairs = list(zip(names, series, strict=True))
    if late := [f"{name} on {own.dates[0]}" for name, own in pairs if own.dates[0] > first + step]:
        notes.append(f"Some histories start late: {some(late)}.")
    now = last if today is None else np.datetime64(today)
    old = [f"{name} on {own.dates[-1]}" for name, own in pairs if own.dates[-1] < now - step]
    if old and "spot" in record["estimated"]:
        notes.append(f"Some spots are over a week old: {some(old)}.")
    return notes
