"""The books of a desk that has sold the contract, and holds its deltas."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualvol.analysis.marks import Mark, mark
from dualvol.analysis.model import Model
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.partial_step import PartialStep
from dualvol_engine.trades.bridge import Passage


class Seen(NamedTuple):
    time: float
    prices: Floats  # (path, asset), before any dividend
    passage: Passage | None = None  # the step to them, if it was simulated on the grid


@dataclass(frozen=True)
class Entry:
    """One time, on each path. Amounts are in today's money."""

    time: float
    when: int | PartialStep
    prices: Floats  # before any dividend
    mark: Mark
    paid: Floats  # to the holder, since the last entry
    live: Floats  # 1 while the contract goes on
    positions: Floats  # (path, asset): the units held from now on
    costs: Floats  # of trading to them
    profit: Floats  # so far, before the premium and any costs


def entries(model: Model, seen: Iterable[Seen], cost: Floats, for_gamma: bool) -> Iterator[Entry]:
    """`seen` starts today, and has every contract date and dividend until its last time.

    `cost`, (asset,), is a share of the value traded.
    """
    market = model.market
    running = None
    held = np.zeros(1)  # units as of today: their dividends are reinvested
    live = np.ones(1)
    cash = np.zeros(1)
    for step, (time, prices, passage) in enumerate(seen, start=-1):
        growth = market.growth(0, time)  # prices over it are in today's money, with yields
        discount = market.discount(time)
        cash = cash + np.sum(held * prices / growth, axis=-1)
        if passage is not None and model.contract.watches:
            assert running is not None
            running, rebates = model.scheme.schedule.passed(step, passage, running)
            rebates = model.sign * rebates
        else:
            running, rebates = model.touched(time, prices, running)
        when = model.locate(time, for_gamma=for_gamma)
        marked = mark(model, when, prices, running)
        paid = live * (rebates + marked.paid)
        live = live * marked.goes_on
        running = marked.running
        cash = cash - paid
        profit = cash - live * marked.greeks.value
        wanted = live[:, None] * marked.greeks.delta * growth
        costs = np.abs((wanted - held) * marked.prices / growth) @ cost
        held = wanted
        cash = cash - np.sum(held * marked.prices / growth, axis=-1)
        positions = held / (growth * discount)
        yield Entry(time, when, prices, marked, paid, live, positions, costs, profit)
