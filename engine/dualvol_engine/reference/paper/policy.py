"""The paper's Hamiltonian, regression targets and lower bound."""

import math

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import copy
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.reference.paper.model import (
    Model,
    Scratch,
    cholesky,
    growth,
    payoff_at,
    regressed,
    underlying_at,
)


@kernel
def hamiltonian(model: Model, gamma: Floats, scratch: Scratch) -> tuple[float, int]:
    """max ½ Σ ρᵢⱼσᵢσⱼ·gamma[i·d + j], and the index of its correlation; σ is left in scratch.sigma.

    It is linear in ρ and quadratic in σ, so for two assets the maximum is on an edge of the box.
    Coordinate ascent from both extreme corners, in both orders, solves each edge exactly.
    """
    assets = scratch.sigma.size
    sigma = scratch.trial
    most = -np.inf
    choice = 0
    for scenario in range(2):
        rho = model.correlations[scenario]
        if scenario == 1 and not model.uncertain_correlation:
            break
        for start in range(4 if assets > 1 else 1):
            copy(model.vol_max if start % 2 else model.vol_min, sigma)
            for index in range(assets * (1 if assets < 3 else 3)):
                i = index % assets if start < 2 else assets - 1 - index % assets
                cross = 0.0
                own = gamma[i * assets + i]
                for j in range(assets):
                    cross += (j != i) * rho[i, j] * gamma[i * assets + j] * sigma[j]
                low = model.vol_min[i]
                high = model.vol_max[i]
                if own < 0:
                    sigma[i] = min(max(-cross / own, low), high)
                else:
                    sigma[i] = high if cross + own * (low + high) / 2 > 0 else low
            value = 0.0
            for i in range(assets):
                for j in range(assets):
                    value += 0.5 * rho[i, j] * sigma[i] * sigma[j] * gamma[i * assets + j]
            if value > most:
                most = value
                choice = scenario
                copy(sigma, scratch.sigma)
    return most, choice


@kernel
def bsde_values(
    model: Model,
    coefficients: Floats,
    date: int,
    covariance: Floats,
    states: Floats,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Y = E[Y′] + (H − ½ tr(ĈΓ))·h at a date, for the flattened training covariance Ĉ."""
    gamma = scratch.outputs[1 + scratch.state.size :]
    for path in range(states.shape[0]):
        copy(states[path], scratch.state)
        regressed(model, coefficients, date, 0, scratch.outputs.size, scratch)
        drift = hamiltonian(model, gamma, scratch)[0]
        for at in range(gamma.size):
            drift -= 0.5 * covariance[at] * gamma[at]
        out[path] = scratch.outputs[0] + drift * (model.times[date + 1] - model.times[date])


@kernel
def follow(
    model: Model,
    coefficients: Floats,
    normals: Floats,
    scratch: Scratch,
    levels: Floats,
    controls: Floats,
    out: Floats,
) -> None:
    """Plain payoffs under the Hamiltonian's control. `normals` is (path, date, substep, asset).

    The underlying and the control at the start of each date go to `levels` and `controls`.
    """
    paths, steps, substeps, assets = normals.shape
    state = scratch.state
    outputs = scratch.outputs
    gamma = outputs[1 + assets :]
    cholesky(model, 0.0, scratch.root[0])
    cholesky(model, 1.0, scratch.root[1])
    for path in range(paths):
        for j in range(assets):
            state[j] = 1.0
        for date in range(steps):
            root_length = math.sqrt((model.times[date + 1] - model.times[date]) / substeps)
            levels[path, date] = underlying_at(model, state)
            for substep in range(substeps):
                regressed(model, coefficients[date], date, 1 + assets, outputs.size, scratch)
                root = scratch.root[hamiltonian(model, gamma, scratch)[1]]
                if substep == 0:
                    copy(scratch.sigma, controls[path, date])
                for j in range(assets):
                    deviation = scratch.sigma[j] * root_length
                    state[j] *= growth(root, normals[path, date, substep], j, deviation)
        levels[path, steps], out[path] = underlying_at(model, state), payoff_at(model, state)
