"""Bands and correlations from daily returns."""

import datetime
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from dualvol.errors import InputError
from dualvol.inputs.grid.names import some
from dualvol.inputs.prices.listing import Listing, Series
from dualvol.inputs.prices.trading_days import LONGEST_STEP, TRADING_DAYS, days_a_year
from dualvol.problem.correlation import ROUNDING
from dualvol_engine.market.correlation_range import nearest_correlation
from dualvol_engine.numerics.arrays import Floats

FEWEST_SHARED = 20  # returns, for a correlation
_LARGE_MOVE, _RARE_MOVE = 0.2, 8.0  # in the logarithm, and in the asset's usual deviations


@dataclass(frozen=True)
class Returns:
    dates: NDArray[np.datetime64]  # on which each ends
    starts: NDArray[np.datetime64]
    values: Floats


@dataclass(frozen=True)
class Cone:
    window: int
    low: float
    high: float
    days: int | None  # of returns in a year, if the user says


def too_short(name: str, listing: Listing, series: Series, has: str, least: int) -> NoReturn:
    listing.sheet.fail(
        None,
        f"{name!r} has only {has}, from {series.dates[0]} to {series.dates[-1]}, and needs "
        f"{least}. Give a longer history or a shorter market.cone.window, or leave it out",
    )


def daily_returns(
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
        too_short(name, listing, series, f"{daily.sum()} daily returns", least)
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


def bands_of(
    names: list[str], series: list[Series], returns: list[Returns], cone: Cone, notes: list[str]
) -> Floats:
    """(asset, end)."""
    ends = []
    unusual = []
    for name, prices, own in zip(names, series, returns, strict=True):
        days = cone.days or days_a_year(prices)
        windows = np.lib.stride_tricks.sliding_window_view(own.values, cone.window)
        ends.append(np.quantile(windows.std(axis=1, ddof=1) * np.sqrt(days), [cone.low, cone.high]))
        unusual += [f"{name} ({days})"] * (days != (cone.days or TRADING_DAYS))
    if unusual:
        notes.append(
            f"Some assets do not have {TRADING_DAYS} prices a year, so their bands use their own "
            f"count: {some(unusual)}."
        )
    short = [n for n, own in zip(names, returns, strict=True) if len(own.values) < 2 * cone.window]
    if short:
        notes.append(f"Under two windows of prices, so the band is too narrow: {some(short)}.")
    return np.array(ends)


def correlation_of(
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
    for i, j in np.argwhere((counts < FEWEST_SHARED) | (squares <= 0))[:1]:
        ranges = [f"{names[k]!r} ({series[k].dates[0]} to {series[k].dates[-1]})" for k in (i, j)]
        raise InputError(
            f"market.history: {' and '.join(ranges)} share {counts[i, j]:.0f} daily returns, and a "
            f"correlation needs {FEWEST_SHARED} in which both move"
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
