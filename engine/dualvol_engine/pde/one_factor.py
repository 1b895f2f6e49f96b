"""The HJB equation of a reduced underlying, by implicit Euler steps and policy iteration.

Differences are central where that keeps the scheme monotone and upwind elsewhere, so it converges
to the viscosity solution. The grid is in the forward at the middle growth rate, and its far ends
keep the payoff.
"""

import numpy as np

from dualvol_engine.closed.reduction import Reduction
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.underlying import legs_pay
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel

_RANGE = 7.0  # standard deviations


def solve_one_factor(
    reduction: Reduction, rates: Floats, claim: Claim, loss_rate: float, level: int
) -> tuple[float, Floats, int]:
    """Value, deltas and time steps. Each level halves the mesh.

    `rates` is (control, 2): growth and variance.
    """
    lognormal, maturity, spot = reduction.market.lognormal, claim.maturity, reduction.market.spot
    growth = (rates[:, 0].min() + rates[:, 0].max()) / 2
    start = float(reduction.underlying(spot)) * np.exp(growth * maturity)
    deviation = np.sqrt(rates[:, 1].max() * maturity) + np.ptp(rates[:, 0]) * maturity
    nodes, at = _mesh(start, max(deviation, 1e-6), claim.strikes, lognormal, 200 * 2**level)
    left = maturity * np.linspace(0, 1, 400 * 4**level + 1) ** 2
    widening = np.exp(0 * left[1:] if lognormal else growth * (left[1:] + left[:-1]))

    values = _averaged_payoff(claim, nodes)
    down, up = _weights(nodes, rates - [growth, 0], lognormal)
    lengths, policy = np.diff(left), np.zeros(len(nodes), np.int64)
    survival, scratch = np.exp(-loss_rate * lengths), np.zeros((3, len(nodes)))
    _march(down, up, lengths * widening, survival, policy, scratch, values)

    values *= reduction.discount(maturity)
    slope = np.gradient(values, nodes)[at] * np.exp(growth * maturity)
    if not lognormal:
        return float(values[at]), slope * reduction.loadings, len(lengths)
    delta = slope * reduction.underlying(spot) * reduction.loadings / spot
    delta[0] += reduction.in_first_asset * values[at] / spot[0]
    return float(values[at]), delta, len(lengths)


def _mesh(
    start: float, deviation: float, strikes: list[float], lognormal: bool, half: int
) -> tuple[Floats, int]:
    """Nodes that crowd near the strikes, and the index of the one at `start`."""
    centres = [
        np.log(k / start) if lognormal else k - start for k in strikes if k > 0 or not lognormal
    ]
    probes = np.linspace(-1, 1, 20_001) * deviation * (_RANGE + lognormal * deviation / 2)
    distance = np.abs(probes[:, None] - np.array(centres or [0])).min(axis=1)
    mass = np.cumsum(1 / np.hypot(deviation / 10, distance))
    mass = (mass - mass[len(mass) // 2]) / (mass[-1] - mass[0]) * 2 * half
    marks = np.arange(np.ceil(mass[0]), mass[-1])
    offsets = np.interp(marks, mass, probes)
    return (start * np.exp(offsets) if lognormal else start + offsets), int(np.abs(marks).argmin())


def _averaged_payoff(claim: Claim, nodes: Floats) -> Floats:
    """Each leg's exact mean over a cell centred on each node, wherever in it the strike falls."""
    half, total = np.gradient(nodes) / 2, np.zeros_like(nodes)
    for leg in claim.legs:
        cut = np.clip(leg.strike, nodes - half, nodes + half)
        for low, high in ((nodes - half, cut), (cut, nodes + half)):
            total += (high - low) / (2 * half) * legs_pay((leg,), (low + high) / 2)
    return total


def _weights(nodes: Floats, rates: Floats, lognormal: bool) -> tuple[Floats, Floats]:
    """(node, control): the generator's non-negative weights on each node's two neighbours."""
    inner = nodes[1:-1, None]
    below, above = inner - nodes[:-2, None], nodes[2:, None] - inner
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
    policy: Ints,
    scratch: Floats,
    values: Floats,
) -> None:
    size, previous, ratios = values.size, scratch[0], scratch[1]
    for step in range(lengths.size):
        for i in range(size):
            previous[i] = values[i]
        for iteration in range(20):
            changed = iteration == 0
            for i in range(1, size - 1):
                fall, rise = values[i - 1] - values[i], values[i + 1] - values[i]
                noise = 1e-13 * abs(values[i]) * (down[i, policy[i]] + up[i, policy[i]])
                most = down[i, policy[i]] * fall + up[i, policy[i]] * rise + noise
                for control in range(down.shape[1]):
                    generator = down[i, control] * fall + up[i, control] * rise
                    if generator > most + 1e-13 / lengths[step]:
                        most, policy[i], changed = generator, control, True
            if not changed:
                break
            for i in range(1, size):  # the Thomas algorithm
                a, c = lengths[step] * down[i, policy[i]], lengths[step] * up[i, policy[i]]
                pivot = 1 / (1 + a + c - a * ratios[i - 1])
                ratios[i], values[i] = c * pivot, (previous[i] + a * values[i - 1]) * pivot
            for i in range(size - 2, 0, -1):
                values[i] += ratios[i] * values[i + 1]
        for i in range(size):
            values[i] = max(values[i], survival[step] * values[i])
