"""A cheap run that measures what the steps lose and the fit misses, and the sizes that follow."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.recipe import Sizes
from dualvol_engine.schemes.sizes.rows import Asked
from dualvol_engine.schemes.stepped import fitted
from dualvol_engine.schemes.trade_scheme import TradeScheme
from dualvol_engine.trades.time_grid import graded_times, measured_times
from dualvol_engine.trades.trade import Trade

_STEPS = 24
_PATHS = 512  # a step's loss is then known to about a quarter, and its root to an eighth
_SAMPLES_PER_COEFFICIENT = 3
_SMALL_PRICE = 0.02  # of what one leg can move: a smaller price is aimed at as if it were this
_NEGLIGIBLE = 3e-5  # of the price: a loss that is not worth a finer policy
_DIGITS = 2  # of each loss, so that rounding on another processor gives the same times

Build = Callable[..., TradeScheme]  # from times, a design, and the keywords knots and degree


class Measurement(NamedTuple):
    value: float  # as it is fitted
    misfit: float  # the sum of the dates' residuals
    losses: Floats  # (step,)


def piloted(trade: Trade, asked: Asked, sizes_for: Callable[[Asked], Sizes], build: Build) -> Sizes:
    """With measured times. Their number and the basis suit the trade, unless they were set."""
    sizes = sizes_for(asked)
    assert sizes.finer is not None
    times = graded_times(trade, _STEPS, multiple=2, steepest=sizes.steepest)
    if 2 * (len(times) - 1) > (asked.steps or max(sizes.finer.steps)):  # it would not be cheap
        return sizes
    knots = sizes.knots and max(sizes.knots // 2, min(sizes.knots, sizes.finer.pilot_knots))
    scheme = build(times, Design(), knots=knots, degree=sizes.degree and 1)
    training = max(_SAMPLES_PER_COEFFICIENT * scheme.coefficient_count, _PATHS)
    value, misfit, losses = measure(scheme, min(training, sizes.training.count), _PATHS)
    if not np.isfinite([value, misfit, *losses]).all():  # the run will say why, if it fails too
        return sizes
    levels = trade.levels(1.0)
    price = max(abs(value), _SMALL_PRICE * trade.contract.size(levels.high - levels.low), 1e-300)
    in_one_step = np.sqrt(losses).sum() ** 2 / price
    asked = replace(asked, misfit=misfit / price)
    finer = sizes_for(asked).finer or sizes.finer
    wanted = np.clip(finer.pace * np.sqrt(100 * in_one_step), *finer.steps)
    steps = asked.steps or 8 * math.ceil(wanted / 8)
    sizes = replace(sizes_for(replace(asked, steps=steps)), steps=steps)
    if in_one_step <= _NEGLIGIBLE * steps:
        return replace(sizes, finer=None)
    losses = np.round(np.sqrt(losses / losses.max()), _DIGITS) ** 2
    grid = partial(measured_times, trade, times, losses, steepest=sizes.steepest)
    return replace(sizes, grid=grid)


def measure(scheme: TradeScheme, training: int, paths: int) -> Measurement:
    """Its noise is no run's, and follows no seed."""
    rng = np.random.default_rng(0)
    try:
        fits = fitted(scheme, [scheme.simulate(rng, training)])
    except np.linalg.LinAlgError:
        return Measurement(np.nan, np.nan, np.zeros(0))
    coefficients = np.array([each.coefficients for each in fits])
    regrets = scheme.regrets(coefficients, rng, paths).mean(axis=1)
    return Measurement(
        value=float(scheme.values(0, coefficients[0], scheme.stepper.starts(1))[0]),
        misfit=sum(each.residual for each in fits),
        losses=2 * np.maximum(regrets, 0),  # deciding again halfway recovers half of a step's
    )
