"""The HJB equation of a reduced underlying, by implicit Euler steps and policy iteration.

Differences are central where that keeps the scheme monotone and upwind elsewhere, so it converges
to the viscosity solution. The grid is in the forward at the middle growth rate, and its far ends
keep the payoff.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.processes.one_factor.frontier import Frontiers
from dualvol_engine.trades.time_grid import periods_of
from dualvol_engine.trades.trade import Trade

_RANGE = 7.0  # standard deviations


def solve_one_factor(trade: Trade, frontiers: Frontiers, level: int) -> tuple[float, Floats, int]:
    """Value, deltas and time steps. Each level halves the mesh."""
    market = trade.market
    contract = trade.contract
    reduction = frontiers.reduction
    ends = periods_of(trade)
    lognormal = market.lognormal
    maturity = contract.maturity
    spot = market.spot
    periods = market.steps(ends)
    rates = [np.maximum(frontiers.of(each).corners, [-np.inf, 0]) for each in periods]
    middles = [(each[:, 0].min() + each[:, 0].max()) / 2 for each in rates]
    growths = np.add(middles, [reduction.carry(each) for each in periods])
    ahead = np.exp(np.append(np.cumsum((growths * np.diff(ends))[::-1])[::-1], 0))  # to maturity
    drops = {
        date: reduction.drop(each) * ahead[date] for date, each in market.dividends_on(ends).items()
    }
    start = float(reduction.underlying(spot)) * ahead[0]
    variance = np.diff(ends) @ [each[:, 1].max() for each in rates]
    deviation = np.sqrt(variance) + np.diff(ends) @ [np.ptp(each[:, 0]) for each in rates]
    kinks = contract.kinks(maturity)
    dropped = sum(drops.values())
    beyond = -np.log(max(1 - dropped / start, 0.01)) if lognormal else abs(dropped)
    centres = [*kinks, *(each + dropped for each in kinks if dropped)]
    nodes, at = _mesh(start, max(deviation, 1e-6), beyond, centres, lognormal, half=200 * 2**level)
    grid = maturity * np.linspace(0, 1, 400 * 4**level + 1) ** 2  # of the time left

    def payoff(levels: Floats) -> Floats:
        levels = ex_dividend(levels, drops.get(len(periods), 0.0), lognormal)
        return trade.sign * contract.act(maturity, Prices(levels), levels[:, None][:, :0]).cash

    values = _averaged(payoff, np.add(kinks, drops.get(len(periods), 0.0)), nodes)
    policy = np.zeros(len(nodes), np.int64)
    scratch = np.zeros((3, len(nodes)))
    steps = 0
    for date in reversed(range(len(periods))):
        first = maturity - ends[date + 1]
        last = maturity - ends[date]
        left = np.hstack([first, grid[(grid > first) & (grid < last)], last])
        lengths = np.diff(left)
        widening = np.ones(1)
        if not lognormal:
            twice_elapsed = left[1:] + left[:-1] - 2 * first
            widening = ahead[date + 1] ** 2 * np.exp(growths[date] * twice_elapsed)
        down, up = _weights(nodes, rates[date] - [middles[date], 0], lognormal)
        policy[:] = 0
        steps += len(lengths)
        survival = np.exp(-trade.loss_rate * lengths)
        _march(down, up, lengths * widening, survival, float(trade.sign), policy, scratch, values)
        if date in drops:
            interpolant = scipy.interpolate.make_interp_spline(nodes, values, k=1)
            values = interpolant(ex_dividend(nodes, drops[date], lognormal))

    values *= reduction.discount(maturity)
    slope = np.gradient(values, nodes)[at] * ahead[0]
    if not lognormal:
        return float(values[at]), slope * reduction.loadings, steps
    delta = slope * reduction.underlying(spot) * reduction.loadings / spot
    delta[0] += reduction.in_first_asset * values[at] / spot[0]
    return float(values[at]), delta, steps


def _mesh(
    start: float, deviation: float, beyond: float, strikes: list[float], lognormal: bool, half: int
) -> tuple[Floats, int]:
    """Nodes that crowd near the strikes, and the index of the one at `start`.

    They reach further by `beyond`, where dividends take the underlying.
    """
    centres = [
        np.log(k / start) if lognormal else k - start for k in strikes if k > 0 or not lognormal
    ]
    reach = deviation * (_RANGE + lognormal * deviation / 2) + beyond
    probes = np.linspace(-1, 1, 20_001) * reach
    distance = np.abs(probes[:, None] - np.array(centres or [0])).min(axis=1)
    mass = np.cumsum(1 / np.hypot(deviation / 10, distance))
    mass = (mass - mass[len(mass) // 2]) / (mass[-1] - mass[0]) * 2 * half
    marks = np.arange(np.ceil(mass[0]), mass[-1])
    offsets = np.interp(marks, mass, probes)
    return (start * np.exp(offsets) if lognormal else start + offsets), int(np.abs(marks).argmin())


def _averaged(payoff: Callable[[Floats], Floats], kinks: Floats, nodes: Floats) -> Floats:
    """The exact mean over a cell centred on each node, wherever in it the kinks fall."""
    half = np.gradient(nodes) / 2
    total = np.zeros_like(nodes)
    edges = -np.inf, *np.sort(kinks), np.inf
    cuts = [np.clip(each, nodes - half, nodes + half) for each in edges]
    for low, high in itertools.pairwise(cuts):
        total += (high - low) / (2 * half) * payoff((low + high) / 2)
    return total


def _weights(nodes: Floats, rates: Floats, lognormal: bool) -> tuple[Floats, Floats]:
    """(node, control): the generator's non-negative weights on each node's two neighbours."""
    inner = nodes[1:-1, None]
    below = inner - nodes[:-2, None]
    above = nodes[2:, None] - inner
    drift = rates[:, 0] * inner
    diffusion = rates[:, 1] * (inner**2 if lognormal else np.ones_like(inner))
    diffusion = np.maximum(diffusion, np.maximum(drift * above, -drift * below))
    down = (diffusion - drift * above) / (below * (below + above))
    up = (diffusion + drift * below) / (above * (below + above))
    return np.pad(down, [(1, 1), (0, 0)]), np.pad(up, [(1, 1), (0, 0)])


@kernel
def _march(
    down: Floats,
    up: Floats,
    lengths: Floats,
    survival: Floats,
    sign: float,
    policy: Ints,
    scratch: Floats,
    values: Floats,
) -> None:
    size = values.size
    previous = scratch[0]
    ratios = scratch[1]
    for step in range(lengths.size):
        for i in range(size):
            previous[i] = values[i]
        for iteration in range(20):  # policy iteration
            changed = iteration == 0
            for i in range(1, size - 1):
                fall = values[i - 1] - values[i]
                rise = values[i + 1] - values[i]
                noise = 1e-13 * abs(values[i]) * (down[i, policy[i]] + up[i, policy[i]])
                most = down[i, policy[i]] * fall + up[i, policy[i]] * rise + noise
                for control in range(down.shape[1]):
                    generator = down[i, control] * fall + up[i, control] * rise
                    if generator > most + 1e-13 / lengths[step]:
                        most, policy[i], changed = generator, control, True
            if not changed:
                break
            for i in range(1, size):  # the Thomas algorithm
                a = lengths[step] * down[i, policy[i]]
                c = lengths[step] * up[i, policy[i]]
                pivot = 1 / (1 + a + c - a * ratios[i - 1])
                ratios[i], values[i] = c * pivot, (previous[i] + a * values[i - 1]) * pivot
            for i in range(size - 2, 0, -1):
                values[i] += ratios[i] * values[i + 1]
        for i in range(size):
            values[i] *= survival[step] if sign * values[i] > 0 else 1.0
