"""What a hedge along a history adds: its positions, why it gained, and when the band failed."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from dualvol.analysis.desk import Entry
from dualvol.analysis.marks import mark
from dualvol.analysis.model import Model
from dualvol.inputs.grid.names import some
from dualvol.problem.calendar import Calendar, date_of
from dualvol.results.dataset import labels
from dualvol_engine.numerics.arrays import Floats, Ints

CAUSES = "hedge", "delta", "gamma", "time", "cost", "other"
_ROUNDING = 1e-9  # of a volatility


def backtest(model: Model, entries: Sequence[Entry], side: int, window: int) -> xr.Dataset:
    """`side` is 1 for a desk that is short, and −1 for one that is long."""
    times = np.array([each.time for each in entries])
    growth = np.array([1 / model.market.discount(time) for time in times])
    explained = side * np.array([np.zeros(len(CAUSES)), *_explained(model, entries)])
    explained[:, CAUSES.index("cost")] = [-each.costs.item() for each in entries]
    realised, outside = _realised(model, entries, window)
    by_asset = {
        "price": np.vstack([each.mark.prices for each in entries]),
        "position": side * np.vstack([each.positions for each in entries]) + 0.0,
        "realised_volatility": realised,
        "outside_band": outside,
    }
    found = xr.Dataset(
        {
            **{name: (("time", "asset"), each) for name, each in by_asset.items()},
            "value": ("time", growth * np.hstack([e.live * e.mark.greeks.value for e in entries])),
            "cash": ("time", growth * np.hstack([each.paid for each in entries])),
            "explained": (("time", "cause"), explained + 0.0),
        },
        {"time": times, "asset": labels(model.assets), "cause": labels(CAUSES)},
        {"left_band": list(_spells(model, times, outside))},
    )
    if names := model.contract.state_names:
        found["state"] = ("time", "entry"), np.array(list(_states(model, entries)))
        found.coords["entry"] = labels(names)
    if (today := model.spec.market.date) and all(days := [date_of(t, today) for t in times]):
        found.coords["day"] = "time", np.array(days, "datetime64[ns]")
    return found


def _explained(model: Model, entries: Sequence[Entry]) -> Iterator[list[float]]:
    """The seller's profit from each entry to the next, by cause. The costs are left at zero."""
    for last, entry in itertools.pairwise(entries):
        live = last.live.item()
        before = last.mark
        moves = entry.prices - before.prices
        hedge = live * np.vdot(before.greeks.delta, moves)
        gamma = -live * before.greeks.curvature(moves).item() / 2
        # Time ages the contract at the old prices, and finances the hedge.
        aged = mark(model, entry.when, before.prices, before.running).worth - before.greeks.value
        carried = entry.prices / model.market.growth(last.time, entry.time) - entry.prices
        time = live * (np.vdot(before.greeks.delta, carried) - aged.item())
        other = (entry.profit - last.profit).item() - gamma - time
        yield [hedge, -hedge, gamma, time, 0.0, other]


def _states(model: Model, entries: Sequence[Entry]) -> Iterator[Floats]:
    """Each stays as it was when the contract ended."""
    state = np.array(model.contract.initial)
    live = True
    for each in entries:
        if live and each.mark.running is not None:
            state = each.mark.running[0]
        live = bool(each.live.item())
        yield state


def _realised(model: Model, entries: Sequence[Entry], window: int) -> tuple[Floats, Ints]:
    """(time, asset): the volatility over the latest `window` moves, per year that they span; and
    −1 or 1 where that is below or above the band over the same time."""
    market = model.market
    before = np.array([each.mark.prices[0] for each in entries[:-1]])
    after = np.array([each.prices[0] for each in entries[1:]])
    squares = (np.log(after / before) if market.lognormal else after - before) ** 2
    realised = np.full((len(entries), market.assets), np.nan)
    outside = np.zeros(realised.shape, np.int64)
    for at in range(window, len(entries)):
        start, end = entries[at - window].time, entries[at].time
        band = market.over(start, end)
        realised[at] = own = np.sqrt(squares[at - window : at].sum(axis=0) / (end - start))
        outside[at] = 1 * (own > band.vol_max + _ROUNDING) - (own < band.vol_min - _ROUNDING)
    return realised, outside


def _spells(model: Model, times: Floats, outside: Ints) -> Iterator[str]:
    named = Calendar(model.spec.market.date, times[-1]).named
    for name, own in zip(model.assets, outside.T, strict=True):
        for side, word in ((-1, "below"), (1, "above")):
            edges = np.flatnonzero(np.diff(own == side, prepend=False, append=False)).reshape(-1, 2)
            spells = [
                " to ".join(dict.fromkeys(map(named, times[[first, last - 1]])))
                for first, last in edges
            ]
            if spells:
                yield f"{name} was {word} its band: {some(spells, len(spells))}."
