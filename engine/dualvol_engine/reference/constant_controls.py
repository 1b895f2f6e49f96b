"""Plain simulation at a few constant controls, with no martingale and no regression.

Each control is feasible, so the maximised value is at least its mean. This shares only the
contract with the schemes, and so can show that one of them has gone wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.system import System
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.time_grid import periods_of
from dualvol_engine.trades.trade import Trade

_NORMALS = 2**20  # for each control, which takes a few hundredths of a second
_FEWEST_PATHS = 128
_MOST_PATHS = 2**14
_VOLATILITIES = {"the lowest": 0.0, "the middle": 0.5, "the highest": 1.0}  # shares of the band


@dataclass(frozen=True)
class Plain:
    control: str  # in words
    values: Floats  # (path,)
    is_the_price: bool  # there is nothing else to choose


def _paths(normals_per_path: int) -> int:
    return int(np.clip(_NORMALS // normals_per_path, _FEWEST_PATHS, _MOST_PATHS))


def plain_trade(trade: Trade, rng: np.random.Generator) -> list[Plain]:
    """The holder never exercises. A correlation that is uncertain is in the middle of its range."""
    schedule = Schedule(trade, np.union1d(periods_of(trade), trade.contract.dates))
    if not trade.overall.uncertain:
        chooses = bool(trade.loss_rate or schedule.exercise)
        return [Plain("its volatility", _simulated(schedule, 0.0, rng), not chooses)]
    return [
        Plain(f"{name} volatility", _simulated(schedule, share, rng), is_the_price=False)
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
            sigma = period.vol_min + share * (period.vol_max - period.vol_min)
            shocks = sigma * market.correlation.mix(rng.standard_normal(assets.shape))
            assets = assets * np.exp(period.carry * length)
            if market.lognormal:
                assets *= np.exp(np.sqrt(length) * shocks - sigma**2 * length / 2)
            else:
                assets += np.sqrt(length * exprel(2 * period.carry * length)) * shocks
        if date in schedule.dividends:
            assets = ex_dividend(assets, schedule.dividends[date], market.lognormal)
        if date in schedule.own_times:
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
