"""The days on which an asset really traded, among those that its file has."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dualvol.inputs.grid.names import some
from dualvol.inputs.prices.listing import Listing, Series
from dualvol.problem.calendar import DAYS_A_YEAR

TRADING_DAYS = 252
LONGEST_STEP = 7  # days between two prices that still make a daily return
_FIVE_DAY_WEEK = range(220, 276)  # days a year, with an exchange's holidays and a few missing
_FILLED = 0.8  # of a weekday's prices: if as many are made up from their neighbours, it is closed
_STRAIGHT = 0.05  # of the usual move: how far rounding bends an interpolated price
_SHORTEST_RUN = 5  # repeats in a row that can be taken for a halt
_CHANCE = 1e-3  # below which repeats are not put down to luck
_FEWEST = 20  # prices, to judge by

Days = NDArray[np.bool_]


def weekdays(dates: NDArray[np.datetime64]) -> NDArray[np.int64]:
    """From Monday, at 0."""
    return (dates.astype(np.int64) + 3) % 7


def shifted(series: Series, days: int) -> Series:
    """By weekdays, unless it trades at weekends too."""
    if len(set(weekdays(series.dates))) > 5:
        return Series(series.dates + np.timedelta64(days, "D"), series.closes, series.adjusted)
    dates = np.busday_offset(series.dates, days, roll="backward" if days > 0 else "forward")
    return Series(dates if days else series.dates, series.closes, series.adjusted)


def days_a_year(series: Series) -> int:
    """How many of its returns a year has."""
    steps = np.diff(series.dates).astype(int)
    counted = round(DAYS_A_YEAR / steps[steps <= LONGEST_STEP].mean())
    return TRADING_DAYS if counted in _FIVE_DAY_WEEK else int(counted)


def as_traded(
    names: Sequence[str], listings: Sequence[Listing], series: Sequence[Series], notes: list[str]
) -> list[Series]:
    """A price that was only carried over gives a return of zero, and so too low a band."""
    causes = {"on the days of the week when they do not trade": [_closed(each) for each in series]}
    kept = [each.on(~out) for each, out in zip(series, *causes.values(), strict=True)]
    for listing, name, own in zip(listings, names, kept, strict=True):
        _check_moves(listing, name, own)
    causes["through a halt"] = halts = [_halted(each) for each in kept]
    kept = [each.on(~out) for each, out in zip(kept, halts, strict=True)]
    causes["on days when none of them moves"] = holidays = _holidays(kept)
    for cause, days in causes.items():
        counts = [
            f"{name} ({out.sum():,})" for name, out in zip(names, days, strict=True) if out.any()
        ]
        if counts:
            notes.append(f"Prices that were only filled in {cause} were left out: {some(counts)}.")
    return [each.on(~out) for each, out in zip(kept, holidays, strict=True)]


def _repeats(series: Series) -> Days:
    return np.diff(series.adjusted, prepend=np.nan) == 0


def _closed(series: Series) -> Days:
    """The filled prices of the one or two weekdays on which nearly all are filled."""
    prices = series.adjusted
    moves = np.abs(np.diff(prices))
    if len(prices) < _FEWEST or not moves.any():
        return np.zeros(len(prices), bool)
    days = weekdays(series.dates)
    bends = np.pad(np.abs(np.diff(prices, 2)), 1, constant_values=np.inf)
    for filled in (_repeats(series), bends < _STRAIGHT * np.median(moves[moves > 0])):
        counts = np.bincount(days, minlength=7)
        is_closed = (counts > 2) & (np.bincount(days, filled, 7) >= _FILLED * counts)
        if 0 < is_closed.sum() <= 2:
            return np.asarray(is_closed[days])
    return np.zeros(len(prices), bool)


def _runs(repeats: Days) -> NDArray[np.int64]:
    """For each repeat, the length of its run."""
    labels = np.cumsum(~repeats)
    return np.asarray(np.bincount(labels, repeats)[labels] * repeats, np.int64)


def _halted(series: Series) -> Days:
    runs = _runs(_repeats(series))
    is_long = runs >= _SHORTEST_RUN
    if not is_long.any() or is_long[1:].all():
        return np.zeros(len(runs), bool)
    usual = np.mean(runs[~is_long] > 0)
    return np.asarray(is_long & (len(runs) * usual**runs < _CHANCE))


def _check_moves(listing: Listing, name: str, series: Series) -> None:
    runs = _runs(_repeats(series))
    short = runs[runs < 2 * _SHORTEST_RUN]  # longer ones are halts, or else monthly prices
    moves = np.count_nonzero(runs == 0) - 1
    is_monthly = moves > 2 and np.count_nonzero(runs >= 2 * _SHORTEST_RUN) > 0.8 * len(runs)
    if len(runs) >= _FEWEST and moves and (np.mean(short > 0) > 0.5 or is_monthly):
        listing.layout.refuse(
            f"{name!r} repeats its price on {np.mean(runs > 0):.0%} of its days, as prices that "
            "are not daily do when they are filled in",
            ("If it really traded at those prices", {"accept": ["repeats"]}),
        )


def _holidays(series: Sequence[Series]) -> list[Days]:
    """Days on which several assets all repeat their prices, if they are too many for chance."""
    repeats = list(map(_repeats, series))
    dates, places = np.unique(np.hstack([each.dates for each in series]), return_inverse=True)
    counts = np.bincount(places)
    all_repeat = (counts > 1) & (np.bincount(places, np.hstack(repeats)) == counts)
    rates = np.hstack([np.full(len(each), max(each.mean(), 1e-9)) for each in repeats])
    expected = np.exp(np.bincount(places, np.log(rates)))[counts > 1].sum()
    # Three are the fewest that make a pattern. The rates count the holidays too, hence the 5.
    is_filled = all_repeat.sum() >= max(3, 5 * expected)
    return [np.isin(each.dates, dates[all_repeat & is_filled]) for each in series]
