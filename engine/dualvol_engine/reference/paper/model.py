"""The paper's model and polynomial basis, for kernels.

States are forwards to maturity over today's, so they start at 1 and have no drift. The regression
gives cash amounts: Y, then XⱼZⱼ, then XⱼXₖΓⱼₖ.
"""

import math
from typing import NamedTuple

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, routine
from dualvol_engine.numerics.splines.pieces import Pieces, evaluate

# The paper's theorem needs a bounded hedge, so polynomials are held flat beyond this many
# standard deviations.
CLIP = 4.0
UNDERLYINGS = ("basket", "geometric", "outperformer")


class Model(NamedTuple):
    forwards: Floats  # (asset,), as are the next three
    vol_min: Floats
    vol_max: Floats
    weights: Floats
    correlations: Floats  # (2, asset, asset): the least and most variance; the same if certain
    uncertain_correlation: bool
    times: Floats
    scales: Floats  # (date, asset): the training states' deviations
    parents: Ints  # (monomial, 2): each is an earlier one times one coordinate
    underlying: int  # an index into UNDERLYINGS
    in_first_asset: bool
    payoff: Pieces


class Scratch(NamedTuple):
    state: Floats  # (asset,), as are the next two
    sigma: Floats
    trial: Floats
    basis: Floats  # (monomial,)
    outputs: Floats  # (1 + asset + asset²,)
    root: Floats  # (2, asset, asset)


@routine
def regressed(
    model: Model, coefficients: Floats, date: int, first: int, last: int, scratch: Scratch
) -> None:
    """Fill outputs[first:last] at scratch.state. `coefficients` is (output, monomial)."""
    basis = scratch.basis
    coordinates = scratch.trial
    for j in range(coordinates.size):
        coordinates[j] = min(max((scratch.state[j] - 1) / model.scales[date, j], -CLIP), CLIP)
    basis[0] = 1.0
    for k in range(1, basis.size):
        basis[k] = basis[model.parents[k, 0]] * coordinates[model.parents[k, 1]]
    for output in range(first, last):
        total = 0.0
        for k in range(basis.size):
            total += coefficients[output, k] * basis[k]
        scratch.outputs[output] = total


@routine
def underlying_at(model: Model, state: Floats) -> float:
    total = 0.0
    for j in range(state.size):
        price = model.forwards[j] * state[j]
        total += model.weights[j] * (price if model.underlying == 0 else math.log(price))
    return total if model.underlying == 0 else math.exp(total)


@inlined
def payoff_at(model: Model, state: Floats) -> float:
    units = model.forwards[0] * state[0] if model.in_first_asset else 1.0
    return units * evaluate(model.payoff, 0, underlying_at(model, state))[0]


@routine
def cholesky(model: Model, share: float, root: Floats) -> None:
    """The lower root of a blend of the two correlations, which is valid because both are."""
    low = model.correlations[0]
    high = model.correlations[1]
    for i in range(root.shape[0]):
        for j in range(i + 1):
            rest = low[i, j] + share * (high[i, j] - low[i, j])
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[i, i] = math.sqrt(rest) if rest > 1e-12 else 0.0
            else:
                root[i, j] = rest / root[j, j] if root[j, j] > 0 else 0.0


@inlined
def growth(root: Floats, normals: Floats, j: int, deviation: float) -> float:
    """Asset j's move over a step, relative to its level."""
    noise = 0.0
    for k in range(j + 1):
        noise += root[j, k] * normals[k]
    return math.exp(deviation * (noise - 0.5 * deviation))
