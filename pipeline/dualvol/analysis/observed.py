"""A history of prices to hedge along."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dualvol.analysis.model import Model
from dualvol.errors import InputError
from dualvol.inputs.grid.dates import read_dates
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Sheet, labels_of
from dualvol.inputs.grid.vocabulary import heading_of
from dualvol.inputs.labelled import as_pandas
from dualvol.problem.calendar import DAYS_A_YEAR
from dualvol.problem.functions import numbers
from dualvol.problem.labels import key_of
from dualvol_engine.numerics.arrays import Floats

_HALF_A_DAY = 0.5 / DAYS_A_YEAR
_FAR = 0.02  # of a spot


def read_history(model: Model, history: Any) -> tuple[Floats, Floats]:
    """Years from today, and prices (time, asset)."""
    frame = as_pandas(history)
    if not hasattr(frame, "iloc"):
        raise InputError("history: expected a data frame of prices, indexed by date or by years")
    frame = _indexed(frame.to_frame(model.assets[0]) if frame.ndim == 1 else frame, model)
    if isinstance(frame.index, pd.DatetimeIndex):
        frame, times = _from_today(frame.sort_index(kind="stable"), model.spec.market.date)
    else:
        times = numbers("history's index", frame.index, 1)
    if len(times) < 2 or times[0] != 0 or np.any(np.diff(times) <= 0):
        raise InputError("history: needs two or more different dates, or years that rise from 0")

    wanted = [each for each in frame.columns if key_of(each) in map(key_of, model.assets)]
    frame = frame[wanted] if len(wanted) == len(model.assets) else frame
    values = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    names = labels_of(frame.columns) or [*model.assets, *frame.columns[len(model.assets) :]]
    wrong = ~np.isfinite(values) | ((values <= 0) & model.market.lognormal)
    for row, column in np.argwhere(wrong.to_numpy())[:1]:
        at = frame.index[row]
        given = frame.iloc[row, column]
        when = f"on {at.date()}" if isinstance(at, pd.Timestamp) else f"at {at:.12g} years"
        cause = "no price" if pd.isna(given) else f"a price of {given!s:.40}"
        raise InputError(f"history: {names[column]!r} has {cause} {when}")
    return times, model.prices("history", values)


def _indexed(frame: Any, model: Model) -> Any:
    """By dates or years, and not by the numbers of its rows."""
    index = frame.index
    if index.dtype.kind in "iu":
        dated = [
            name
            for name, kind in frame.dtypes.items()
            if kind.kind == "M" or heading_of(name).key in ("date", "datetime")
        ]
        counts = labels_of(index) is None and len(index) > model.contract.maturity + 2
        if dated:
            frame = frame.set_index(dated[0])
        elif counts or isinstance(index, pd.RangeIndex):
            raise InputError("history: its index only numbers the rows; index it by date or years")
    index = frame.index
    if isinstance(index, pd.PeriodIndex):
        return frame.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        if index.hasnans:
            raise InputError(f"history: row {index.isna().argmax() + 1} has no date")
        return frame.tz_localize(None)
    if index.dtype.kind == "f" or all(isinstance(each, int | float) for each in index.tolist()):
        return frame
    dates = read_dates(Sheet("history", []), list(enumerate(index, start=1)), daily=True)
    return frame.set_axis(pd.DatetimeIndex(dates))


def _from_today(frame: Any, today: datetime.date | None) -> tuple[Any, Floats]:
    """Today's prices are the latest by `today` or, if that is not known, the first."""
    if not len(frame):
        return frame, np.zeros(0)
    start = frame.index[0]
    if today is not None and start.date() != today:
        if start.date() > today:
            raise InputError(f"history: starts on {start.date()}, after market.date, {today}")
        frame = frame.iloc[(frame.index.date <= today).sum() - 1 :]
        start = pd.Timestamp(today)
    years = (frame.index - start).total_seconds().to_numpy() / 86_400 / DAYS_A_YEAR
    return frame, np.append(0.0, years[1:])


def far_from_spot(model: Model, first: Floats) -> list[str]:
    market = model.overall
    scale = market.spot if market.lognormal else np.maximum(abs(market.spot), 5 * market.vol_max)
    far = [
        f"{model.assets[j]} at {first[j]:.6g}, against {market.spot[j]:.6g}"
        for j in np.flatnonzero(abs(first - market.spot) > _FAR * scale)
    ]
    note = f"The history starts far from the spot: {some(far, 3)}. That jump is not hedged."
    return [note] * bool(far)


def observations(model: Model, times: Floats, prices: Floats) -> Iterator[tuple[float, Floats]]:
    """Each time of the history, and each contract date and dividend that it covers, with the
    latest prices then, (1, asset), before any dividend at that time.

    A quoted price is without any dividend of its day or before, and has those that are later.
    """
    schedule = model.scheme.schedule
    grid = schedule.times
    events = grid[sorted({0, *schedule.own_times, *schedule.dividends})]
    events = events[events <= times[-1] + _HALF_A_DAY]
    ahead = min(_HALF_A_DAY, np.diff(times).min() / 2)  # dates round to the nearest day
    latest = np.searchsorted(times, events + ahead * (events > 0), "right") - 1
    rows = dict(zip(events.tolist(), latest.tolist(), strict=True))
    on_events = latest[events - times[latest] <= ahead]
    for row in np.setdiff1d(np.flatnonzero(times < grid[-1]), on_events):
        rows[times[row]] = row
    for time, row in sorted(rows.items()):
        owed = np.zeros(len(model.assets))
        for date, amounts in schedule.dividends.items():
            is_spot = row == date == 0  # which is from before a dividend today
            quoted_without = grid[date] <= times[row] + ahead and not is_spot
            owed += amounts * (int(quoted_without) - int(grid[date] < time))
        yield time, prices[row, None] + owed
