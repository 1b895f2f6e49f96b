"""A row of default sizes, and the rules that all routes share."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dualvol_engine.contracts.contract import Contract
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.recipe import Finer, Paths, Sizes
from dualvol_engine.trades.time_grid import graded_times
from dualvol_engine.trades.trade import Trade

SAMPLES_PER_COEFFICIENT = 2  # the targets have no noise
_CERTAIN_PATHS = 4096  # with nothing to search, sampling is all of the width, and paths are cheap
_WITH_CREDIT = Paths(64, block=32)  # a searched path is dear, and its value varies little
_STEPS_PER_DATE = 0.9  # of a crowded grid, before each is rounded up: a weekend then gets two
_BRIDGED_STEPS = 64  # the bridge sees touches between steps, so only the policy needs them
_BAND_PATHS = 512  # for the value of each band
FEWEST_BAND_PATHS = 64
_BAND_ASSET_PATHS = 2**15  # a broad basket's paths are dear, and differ little


class Knots(NamedTuple):
    """Spans of a spline, or nodes on each axis of a grid."""

    base: int
    per_kink: int = 0
    most_kinks: int = 0

    def count(self, kinks: int) -> int:
        return self.base + self.per_kink * min(kinks, self.most_kinks)


_HEDGE_KNOTS = Knots(0, per_kink=12, most_kinks=12)


@dataclass(frozen=True, kw_only=True)
class Row:
    steps: int
    unbiased_steps: int  # if nothing is decided between dates, so that only the fit needs any
    knots: Knots = Knots(0)  # noqa: RUF009
    degree: int = 0
    training: Paths  # at least
    policy: Paths
    dual: Paths
    audited: int = 8
    finer: Finer | None = Finer()  # noqa: RUF009
    # With more contract dates than this, each takes one step in place of four. That is a seventh of
    # the regression, and a year of daily dates still gets the four.
    most_dates: int = 256


@dataclass(frozen=True)
class Asked:
    """What a user has set, or the pilot has found. The other sizes then suit it."""

    knots: int | None = None
    degree: int | None = None
    training: int | None = None
    steps: int | None = None
    misfit: float | None = None  # the pilot's residuals, summed, as a share of the price


def with_credit(trade: Trade, sizes: Sizes) -> Sizes:
    searched = trade.overall.uncertain and trade.loss_rate > 0
    return replace(sizes, dual=_WITH_CREDIT) if searched else sizes


def sizes_from(
    trade: Trade, row: Row, state_size: int, date_bytes: int, steepest: float = 3.0
) -> Sizes:
    biased = trade.time_step_bias
    band_paths = np.clip(_BAND_ASSET_PATHS // trade.market.assets, FEWEST_BAND_PATHS, _BAND_PATHS)
    dates = len(trade.contract.dates)
    crowded_below = 2 * dates if refines(trade) and dates > row.most_dates else 0
    return Sizes(
        grid=partial(_times, trade, crowded_below, steepest),
        steps=usual_steps(trade, row),
        time_step_bias=biased,
        state_size=state_size,
        date_bytes=date_bytes,
        training=row.training,
        policy=row.policy,
        dual=row.dual,
        audited=row.audited,
        band_paths=int(band_paths) if trade.overall.uncertain else 0,
        steepest=steepest,
        finer=row.finer if refines(trade) else None,
        crowded_below=crowded_below,
    )


def usual_steps(trade: Trade, row: Row) -> int:
    if trade.decides_at_any_time:
        return row.steps
    return _BRIDGED_STEPS if trade.contract.watches else row.unbiased_steps


def _times(trade: Trade, crowded_below: int, steepest: float, steps: int) -> Floats:
    if steps < crowded_below:  # most dates get one step, and those with more at stake a few
        least = int(_STEPS_PER_DATE * len(trade.contract.dates))
        return graded_times(trade, max(steps, least), steepest=steepest)
    # The allowance takes every fourth date.
    return graded_times(trade, steps, multiple=4 if trade.time_step_bias else 1, steepest=steepest)


def refines(trade: Trade) -> bool:
    """Whether a finer policy suits it. Substeps recover nothing of what exercise and default lose
    to the grid, and hedges are bounded by policies that hold their control."""
    contract = trade.contract
    return trade.overall.uncertain and not (contract.american or trade.loss_rate or contract.hedged)


def if_certain(trade: Trade, row: Row) -> Row:
    paths = replace(row.policy, count=_CERTAIN_PATHS)
    return row if trade.overall.uncertain else replace(row, policy=paths, dual=paths)


def peaked(contract: Contract) -> bool:
    """Exercise at a peak of the payoff loses value like the root of the step, not like the step."""
    return contract.american and (contract.jumps or contract.long_and_short[1])


def slot_count(contract: Contract, most: int) -> int:
    """Zero if the running state takes many values."""
    possible = contract.possible_states(contract.maturity)
    return 0 if possible is None else math.prod(min(len(each), most) for each in possible)


def with_hedge_knots(contract: Contract, row: Row) -> int:
    """The spans for a running state. Beside a statistic, the hedges' value is fitted apart."""
    core = contract.core
    hedges = 0 if core.statistic else _HEDGE_KNOTS.count(contract.kink_count - core.kink_count)
    return row.knots.count(core.running_kink_count) + hedges


def scaled(paths: Paths, factor: float, unit: int) -> Paths:
    return replace(paths, count=unit * max(round(paths.count / unit * factor), 1))


def enough(least: Paths, coefficients: int) -> Paths:
    blocks = math.ceil(SAMPLES_PER_COEFFICIENT * coefficients / least.block)
    return replace(least, count=max(blocks * least.block, least.count))
