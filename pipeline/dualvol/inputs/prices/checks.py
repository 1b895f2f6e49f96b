"""Signs that a history's columns are not what they were taken for."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from dualvol.inputs.grid.vocabulary import is_ticker
from dualvol.inputs.prices.listing import Listing, Series
from dualvol_engine.numerics.arrays import Floats

_FEWEST = 20  # days that two columns share, to judge by
_NEIGHBOURS = 4  # columns to the right that may be the same asset's
_SAME_MOVES = 0.03  # of the usual move: a smaller difference is rounding
_SAME_LEVEL = 0.1  # of the usual move: the range of rounding, over all days
_SHARE_CLASSES = 0.3  # of the usual move: a company's classes differ by less, and a bar by more
_NEAR = 4.0  # usual moves, within which an open, a high, a low and a close all lie
_WILDEST = 0.2  # a usual daily move, in the logarithm: volumes have more, and no price has
_FALSE_ALARMS = 1e-4  # the chance that unrelated returns seem to lag, over all pairs


def aligned(series: Sequence[Series], values: Sequence[Floats]) -> Floats:
    """(date, asset), with NaN where one has none."""
    dates = np.unique(np.hstack([each.dates for each in series]))
    table = np.full((len(dates), len(series)), np.nan, order="F")
    for j, (own, each) in enumerate(zip(series, values, strict=True)):
        table[np.searchsorted(dates, own.dates), j] = each
    return table


def check_are_prices(listings: Sequence[Listing], series: Sequence[Series]) -> None:
    for listing, own in zip(listings, series, strict=True):
        prices = own.adjusted
        if len(prices) < _FEWEST:
            continue
        moves = np.diff(np.log(prices))
        # What jumps about a level, as a volume does, takes back half of each move on the next day.
        is_noise = (
            np.median(np.abs(moves)) > _WILDEST and moves[1:] @ moves[:-1] < -0.25 * moves @ moves
        )
        is_count = np.ptp(np.diff(prices)) == 0 and prices[1] != prices[0]
        if is_noise or is_count:
            layout = listing.layout
            like = "a count of the rows" if is_count else "a volume"
            layout.refuse(
                f"{listing.name!r} moves like {like}, and not like a price",
                ("To leave it out", {"ignore": [layout.place(listing.adjusted)]}),
                ("If the file is one asset's", {"close": "HEADING"}),
            )


def check_distinct(
    listings: Sequence[Listing], series: Sequence[Series], are_named: bool, notes: list[str]
) -> None:
    """`are_named` if the problem lists its assets, so that each is meant to be one."""
    logs = aligned(series, [np.log(each.adjusted) for each in series])
    seen = dict[bytes, int]()
    for j, own in enumerate(series):
        i = seen.setdefault(own.adjusted.tobytes(), j)
        if i != j and len(own.dates) >= _FEWEST:
            _refuse_alike(listings[i], listings[j], "have the same prices")
        for i in range(max(j - _NEIGHBOURS, 0), j):
            pair = listings[i], listings[j]
            gap = _gap(logs[:, i], logs[:, j]) if pair[0].layout is pair[1].layout else None
            if gap is None:
                continue
            are_tickers = all(is_ticker(each.name) for each in pair)
            if not (are_named or (are_tickers and gap < _SHARE_CLASSES)):
                _refuse_alike(*pair, "are one series")
            notes.append(f"{pair[0].name} and {pair[1].name} move as one series.")


def _gap(first: Floats, second: Floats) -> float | None:
    """How much their daily moves differ, over the usual one; or None if they are two series.

    Two assets drift apart, however well they are correlated. An open and a close do not.
    """
    both = ~np.isnan(first + second)
    if both.sum() < _FEWEST or not (usual := np.abs(np.diff(first[both])).mean()):
        return None
    gaps = (first - second)[both]
    changes = np.diff(gaps)
    differ = float(np.median(np.abs(changes)) / usual)
    # A gap with no memory has half the variance of its changes, and a random walk's a sixth of
    # theirs for each day.
    is_tethered = np.abs(gaps).mean() < _NEAR * usual and gaps.var() < changes.var()
    return differ if differ < _SAME_MOVES or is_tethered else None


def _refuse_alike(first: Listing, second: Listing, cause: str) -> None:
    layout = second.layout
    is_wide = first.close is not second.close and first.layout is layout
    layout.refuse(
        f"{first.name!r} and {second.name!r} {cause}: either they are one asset's, such as its "
        "open and its close, or two assets that move as one",
        *[("If the file is one asset's, with the heading of its close", {"close": "HEADING"})]
        * is_wide,
        ("If they are two", {"accept": ["alike"]}),
    )


def check_no_total(listings: Sequence[Listing], series: Sequence[Series]) -> None:
    """Of the first or the last asset, which would be the sum or the mean of the others."""
    prices = aligned(series, [each.closes for each in series])
    prices = prices[~np.isnan(prices).any(axis=1)]
    for at in (-1, 0) if len(series) > 2 and len(prices) >= _FEWEST else ():
        ratios = prices[:, at] / (prices.sum(axis=1) - prices[:, at])
        usual = np.abs(np.diff(np.log(prices[:, at]))).mean()
        if np.ptp(np.log(ratios)) < _SAME_LEVEL * usual:
            layout = listings[at].layout
            layout.refuse(
                f"{listings[at].name!r} is in proportion to the sum of the other prices, as a "
                "total is. If it is one, add it to market.exclude",
                ("If it is an asset", {"accept": ["total"]}),
            )


def check_lags(listings: Sequence[Listing], series: Sequence[Series], notes: list[str]) -> None:
    """Whether one asset's returns follow another's of the day before more than of the same day."""
    returns = aligned(series, [_tamed(each) for each in series])
    known = 1.0 * ~np.isnan(returns)
    returns = np.nan_to_num(returns)

    def correlation(early: slice, late: slice) -> tuple[Floats, Floats]:
        """(leader, follower), and the same in standard errors."""
        counts = np.maximum(known[early].T @ known[late], 1)
        sums = returns[early].T @ returns[late]
        return sums / counts, sums / np.sqrt(counts)

    same, same_score = correlation(slice(None), slice(None))
    lagged, score = correlation(slice(-1), slice(1, None))
    least = -NormalDist().inv_cdf(_FALSE_ALARMS / len(series) ** 2)
    score *= lagged > 1.5 * np.abs(same)  # New York leads Europe by about half their correlation
    i, j = divmod(int(np.argmax(score)), len(series))
    if score[i, j] < least:
        return
    leader, follower = listings[i].name, listings[j].name
    found = (
        f"the returns of {follower!r} follow those of {leader!r} on the day before, with a "
        f"correlation of {lagged[i, j]:.2f}, against {same[i, j]:.2f} on the same day"
    )
    if same_score[i, j] > least:
        notes.append(f"In market.history, {found}. If they close hours apart, the estimate is low.")
        return
    listings[j].layout.refuse(
        f"{found}. Either the dates of one are a day out, as when a time zone is converted to UTC, "
        "or the two close hours apart",
        ("To move the dates of one", {"shift": {leader: 1}}),
        ("To keep them", {"accept": ["lag"]}),
    )


def _tamed(series: Series) -> Floats:
    """Standardised returns, cut off so that two jumps on adjacent days make no correlation."""
    returns = np.diff(np.log(series.adjusted))
    most = 2.5 * np.abs(returns).mean()  # two deviations
    returns = np.clip(returns, -most, most)
    return np.append(np.nan, (returns - returns.mean()) / (returns.std() or 1))
