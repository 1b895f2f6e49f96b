"""Plain simulation at a few constant controls, with no martingale and no regression.

Each control is feasible, so the maximised value is at least its mean. This shares only the
contract with the schemes, and so can show that one of them has gone wrong.
"""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.market.chosen import always
from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.system import System
from dualvol_engine.trades.bridge import Passage
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.time_grid import periods_of, subdivided
from dualvol_engine.trades.trade import Trade

_NORMALS = 2**20  # for each control, which takes a few hundredths of a second
_FEWEST_PATHS = 128
_MOST_PATHS = 2**14
_BRIDGES = 64  # steps, on which what a bridge leaves out is far below the sampling error
_VOLATILITIES = {"the lowest": 0.0, "the middle": 0.5, "the highest": 1.0}  # shares of the band


@dataclass(frozen=True)
class Plain:
    control: str  # in words
    values: Floats  # (path,)
    is_the_price: bool  # there is nothing else to choose
    is_a_bound: bool = True  # unless an opponent could do better


def _paths(normals_per_path: int) -> int:
    return int(np.clip(_NORMALS // normals_per_path, _FEWEST_PATHS, _MOST_PATHS))


def plain_trade(trade: Trade, rng: np.random.Generator) -> list[Plain]:
    """The holder never exercises. A correlation that is uncertain is in the middle of its range."""
    times = np.union1d(periods_of(trade), trade.contract.dates)
    if trade.bridge_errs:
        times = subdivided(times, -(-_BRIDGES // (len(times) - 1)))
    schedule = Schedule(trade, times)
    is_a_bound = not trade.is_game
    if not trade.overall.uncertain:
        chooses = bool(trade.loss_rate or schedule.exercise)
        return [Plain("its volatility", _simulated(schedule, 0.0, rng), not chooses, is_a_bound)]
    return [
        Plain(f"{name} volatility", _simulated(schedule, share, rng), False, is_a_bound)
        for name, share in _VOLATILITIES.items()
    ]


def _simulated(schedule: Schedule, share: float, rng: np.random.Generator) -> Floats:
    """Exact steps from one date that matters to the next. Default is at its full intensity."""
    trade = schedule.trade
    times = schedule.times
    market = trade.market
    contract = trade.contract
    paths = _paths(schedule.steps * market.assets)
    periods = market.steps(times)
    assets = np.tile(market.spot, (paths, 1))
    state = np.tile(contract.initial, (paths, 1))
    totals = np.zeros(paths)
    live = np.ones(paths, bool)
    for date, time in enumerate(times):
        if date > 0:
            period = periods[date - 1]
            length = time - times[date - 1]
            sigma = np.tile(period.vol_min + share * (period.vol_max - period.vol_min), (paths, 1))
            diffusion = Diffusion.of(period, length, sigma, always(market.correlation, paths))
            normals = rng.standard_normal(assets.shape)
            moved = diffusion.moved(assets, market.correlation.mix(normals))
            passage = Passage(assets, moved, diffusion, normals[:, 0])
            state, cash = schedule.passed(date - 1, passage, state)
            totals += live * cash * np.exp(-trade.loss_rate * time)
            assets = moved
        if date in schedule.dividends:
            assets = ex_dividend(assets, schedule.dividends[date], market.lognormal)
        if schedule.acts(date):
            prices = Prices(contract.underlying.level(assets), assets)
            outcome = schedule.act(date, None, prices, state)
            totals += live * outcome.cash * np.exp(-trade.loss_rate * time)
            state = outcome.state
            live = live & ~outcome.ended
    return totals


def plain_system(system: System, times: Floats, rng: np.random.Generator) -> list[Plain]:
    """At the first, the middle and the last control of its net, on the same Euler steps."""
    paths = _paths(len(times) * len(system.start))
    found = []
    for control in system.net[np.unique(np.linspace(0, len(system.net) - 1, 3).astype(int))]:
        states = np.tile(system.start, (paths, 1))
        controls = np.tile(control, (paths, 1))
        totals = np.zeros(paths)
        weights = np.ones(paths)
        for time, length in zip(times.tolist(), np.diff(times).tolist(), strict=False):
            totals += weights * length * system.reward(time, states, controls)
            weights = weights * np.exp(-length * system.discount(time, states, controls))
            mean, loadings = system.euler(time, length, states, controls)
            normals = rng.standard_normal((paths, system.noise_size))
            states = mean + np.einsum("nij,nj->ni", loadings, normals)
        totals += weights * system.payoff(states)
        found.append(Plain(f"the control {control.tolist()}", totals, is_the_price=False))
    return found
