"""`market.history`: spots, bands and correlations from daily prices."""

import datetime
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dualvol.errors import InputError
from dualvol.inputs import price_checks
from dualvol.inputs.listing import Listing, Series
from dualvol.inputs.names import note_renamed, positions, some
from dualvol.inputs.trading_days import LONGEST_STEP, TRADING_DAYS, as_traded, days_a_year, shifted
from dualvol.problem.calendar import as_date, read_today
from dualvol.problem.closes import Closes
from dualvol.problem.correlation import ROUNDING
from dualvol.problem.fields import Section, is_list
from dualvol.problem.labels import key_of
from dualvol_engine.market.correlation_range import nearest_correlation
from dualvol_engine.numerics.arrays import Floats

KEYS = ("cone", "real_moves")
_CORRELATIONS = ("correlation", "correlation_min", "correlation_max", "loadings")
_FEWEST_SHARED = 20  # returns, for a correlation
_LARGE_MOVE, _RARE_MOVE = 0.2, 8.0  # in the logarithm, and in the asset's usual deviations


@dataclass(frozen=True)
class Returns:
    dates: NDArray[np.datetime64]  # on which each ends
    starts: NDArray[np.datetime64]
    values: Floats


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
    cone = Section("market.cone", section.get("cone", {}), ("window", "low", "high", "days"))
    days = cone.count("days", 1, 366)
    window = cone.count("window", 2, 100_000) or 63
    low = cone.number("low", 0.1, 0, 1)
    high = cone.number("high", 0.9, 0, 1)
    if low > high:
        cone.fail("low", f"must be at most market.cone.high, not {low:.12g}")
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
    least = window + 2 if bands else _FEWEST_SHARED + 1 if correlated else 1
    for name, listing, own in zip(names, listings, series, strict=True):
        _check_length(name, listing, own, least, today)
    if "spot" in keys:
        market["spot"] = [float(each.closes[-1]) for each in series]
    as_read = series
    series = _checked(names, listings, series, are_named, bool(bands or correlated), notes)
    real = _real_moves(section)
    returns = [
        _returns(name, listing, own, real, least - 1, notes)
        for name, listing, own in zip(names, listings, series, strict=True)
        if bands or correlated
    ]
    if bands:
        years = [days or days_a_year(each) for each in series]
        ends = np.array([np.quantile(_rolling(r.values, window), [low, high]) for r in returns])
        ends *= np.sqrt(years)[:, None]
        unusual = [
            f"{n} ({own})" for n, own in zip(names, years, strict=True) if own != TRADING_DAYS
        ]
        if unusual and not days:
            notes.append(
                f"Some assets do not have {TRADING_DAYS} prices a year, so their bands use their "
                f"own count: {some(unusual)}."
            )
        market |= {key: ends[:, int(key == "vol_max")].tolist() for key in bands}
        short = [n for n, own in zip(names, returns, strict=True) if len(own.values) < 2 * window]
        if short:
            notes.append(f"Under two windows of prices, so the band is too narrow: {some(short)}.")
    if correlated:
        market["correlation"] = _correlation(names, series, returns, notes)
        if "lag" not in listings[0].layout.said.accept:
            price_checks.check_lags(listings, series, notes)

    record = {
        "estimated": keys,
        "files": list(dict.fromkeys(each.sheet.name for each in listings)),
        "cone": {"window": window, "low": low, "high": high},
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
    price_checks.check_are_prices(listings, series)
    if "alike" not in said.accept:
        price_checks.check_distinct(listings, series, are_named, notes)
    if "total" not in said.accept and not are_named:
        price_checks.check_no_total(listings, series)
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
        _too_short(name, listing, series, f"{len(dates)} prices", least)
    if least > 1 and np.median(np.diff(dates).astype(int)) > 3:
        cause = f"the prices of {name!r}, from {dates[0]} to {dates[-1]}, are not daily"
        listing.sheet.fail(None, cause)


def _too_short(name: str, listing: Listing, series: Series, has: str, least: int) -> NoReturn:
    listing.sheet.fail(
        None,
        f"{name!r} has only {has}, from {series.dates[0]} to {series.dates[-1]}, and needs "
        f"{least}. Give a longer history or a shorter market.cone.window, or leave it out",
    )


def _real_moves(market: Section) -> set[datetime.date | None]:
    given = market.get("real_moves", ())
    dates = {as_date("market.real_moves", each) for each in (given if is_list(given) else [given])}
    if None in dates:
        market.fail("real_moves", "expected a list of dates, such as [2020-03-09]")
    return dates


def _returns(
    name: str,
    listing: Listing,
    series: Series,
    real: set[datetime.date | None],
    least: int,
    notes: list[str],
) -> Returns:
    dates = series.dates
    prices = series.adjusted
    values = np.diff(np.log(prices))
    daily = np.diff(dates).astype(int) <= LONGEST_STEP
    if daily.sum() < least:
        _too_short(name, listing, series, f"{daily.sum()} daily returns", least)
    if not np.ptp(values[daily]):
        listing.sheet.fail(None, f"{name!r} never moves from {dates[0]} to {dates[-1]}")
    if gaps := [f"{dates[k]} to {dates[k + 1]}" for k in np.flatnonzero(~daily)]:
        notes.append(f"{name} has no prices from {some(gaps, 3)}, so that return was not used.")
    usual = 1.4826 * np.median(np.abs(values))
    moves = []
    for k in np.flatnonzero(daily & (np.abs(values) > max(_LARGE_MOVE, _RARE_MOVE * usual))):
        if dates[k + 1].item() in real:
            continue
        ratio = np.exp(abs(values[k]))
        if ratio > 1.6 and abs(np.log(ratio / round(ratio))) < np.clip(5 * usual, 0.06, 0.2):
            split = f"{round(ratio)}-for-1" if values[k] < 0 else f"1-for-{round(ratio)}"
            listing.sheet.fail(
                None,
                f"{name!r} goes from {prices[k]:g} to {prices[k + 1]:g} on {dates[k + 1]}, like a "
                f"{split} split that was not adjusted. Use adjusted closes or, if the move was "
                f"real, set market.real_moves = [{dates[k + 1]}]",
            )
        moves.append(f"{np.expm1(values[k]):+.0%} on {dates[k + 1]}")
    if moves:
        notes.append(f"{name} moved {some(moves, 3)}. That was taken as real, and not as a split.")
    return Returns(dates[1:][daily], dates[:-1][daily], values[daily])


def _rolling(returns: Floats, window: int) -> Floats:
    windows = np.lib.stride_tricks.sliding_window_view(returns, window)
    return np.asarray(windows.std(axis=1, ddof=1))


def _correlation(
    names: list[str], series: list[Series], returns: list[Returns], notes: list[str]
) -> Floats:
    """Each pair's is from the returns that both have over the same two days."""
    spans = [
        each.dates.astype(int) * 8 + (each.dates - each.starts).astype(int) for each in returns
    ]
    shared = np.unique(np.hstack(spans))
    values, known = np.zeros((2, len(shared), len(names)))
    for j, (own, each) in enumerate(zip(spans, returns, strict=True)):
        rows = np.searchsorted(shared, own)
        values[rows, j], known[rows, j] = each.values - each.values.mean(), 1
    counts = known.T @ known
    sums = values.T @ known
    squares = (values**2).T @ known - sums**2 / np.maximum(counts, 1)
    for i, j in np.argwhere((counts < _FEWEST_SHARED) | (squares <= 0))[:1]:
        ranges = [f"{names[k]!r} ({series[k].dates[0]} to {series[k].dates[-1]})" for k in (i, j)]
        raise InputError(
            f"market.history: {' and '.join(ranges)} share {counts[i, j]:.0f} daily returns, and a "
            f"correlation needs {_FEWEST_SHARED} in which both move"
        )
    matrix = (values.T @ values - sums * sums.T / counts) / np.sqrt(squares * squares.T)
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    if np.linalg.eigvalsh(matrix)[0] >= -ROUNDING:
        return np.asarray(matrix)
    nearest = nearest_correlation(matrix)
    most = np.abs(nearest - matrix).max()
    notes.append(
        "The assets' histories differ, so their correlations by pair made no valid matrix. The "
        f"nearest valid one was used, which moves none by more than {most:.2g}."
    )
    return nearest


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
