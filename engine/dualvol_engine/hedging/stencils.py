"""One step on an even mesh, as a short convolution for each control. Lengths are in meshes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel

_REACH = 4.8  # standard deviations
_RESOLVED = 0.6  # the least variance for which the mesh can sample a normal density

Choices = NDArray[np.int8]


class Stencils(NamedTuple):
    weights: Floats  # (control, tap), centred
    reaches: Ints  # (control,): the taps to each side that are not zero
    fits: Floats  # (control, 3, tap): they give the powers 1 to 3 of a cubic through the values


def stencils_for(means: Floats, deviations: Floats, mesh: float, lognormal: bool) -> Stencils:
    """The weights have each control's variance and forward exactly."""
    reaches = np.maximum(np.ceil(_REACH * deviations + np.abs(means)), 3).astype(np.int64)
    taps = np.arange(-reaches.max(), reaches.max() + 1.0)
    offsets = taps - means[:, None]
    variances = deviations[:, None] ** 2
    density = np.exp(-(offsets**2) / (2 * np.maximum(variances, _RESOLVED)))
    density *= np.abs(taps) <= reaches[:, None]
    base = np.where(variances < _RESOLVED, np.abs(taps - means.round()[:, None]) <= 1, density)
    base /= base.sum(axis=1, keepdims=True)
    growth = np.expm1(mesh * offsets - mesh**2 * variances / 2) / mesh if lognormal else offsets
    units = np.maximum(deviations, 1)[:, None]
    moments = np.stack([1 + 0 * offsets, growth / units, (offsets**2 - variances) / units**2], 1)
    gram = (moments * base[:, None]) @ moments.swapaxes(1, 2)
    weights = base * np.einsum("ck,ckt->ct", np.linalg.inv(gram)[:, 0], moments)

    powers = (taps / units)[:, None] ** np.arange(4)[:, None]
    weighted = powers * density[:, None]
    fits = np.linalg.solve(weighted @ powers.swapaxes(1, 2), weighted)
    fits /= (units ** np.arange(4))[..., None]
    return Stencils(weights, reaches, np.ascontiguousarray(fits[:, 1:]))


@kernel
def step_back(
    weights: Floats, reaches: Ints, tie: float, values: Floats, scratch: Floats, choices: Choices
) -> None:
    """Replaces `values`, (slot, node), by their best expectations. Off the mesh they are flat."""
    nodes = values.shape[1]
    middle = weights.shape[1] // 2
    padded = scratch[0]
    trial = scratch[1]
    for slot in range(len(values)):
        best = values[slot]
        chosen = choices[slot]
        for i in range(middle):
            padded[i], padded[middle + nodes + i] = best[0], best[nodes - 1]
        inside = padded[middle:]
        for i in range(nodes):
            inside[i], best[i] = best[i], -np.inf
        for control in range(len(weights)):
            for i in range(nodes):
                trial[i] = 0.0
            for tap in range(middle - reaches[control], middle + reaches[control] + 1):
                weight = weights[control, tap]
                shifted = padded[tap:]
                for i in range(nodes if weight != 0 else 0):
                    trial[i] += weight * shifted[i]
            for i in range(nodes):
                better = trial[i] > best[i] + tie
                best[i] = trial[i] if better else best[i]
                chosen[i] = control if better else chosen[i]


@kernel
def step_forward(
    weights: Floats, reaches: Ints, masses: Floats, scratch: Floats, choices: Choices
) -> None:
    """The adjoint, which moves probabilities under the choices."""
    nodes = masses.shape[1]
    middle = weights.shape[1] // 2
    padded = scratch[0]
    own = scratch[1]
    for slot in range(len(masses)):
        mass = masses[slot]
        chosen = choices[slot]
        for i in range(nodes + 2 * middle):
            padded[i] = 0.0
        for control in range(len(weights)):
            for i in range(nodes):
                own[i] = mass[i] if chosen[i] == control and abs(mass[i]) > 1e-30 else 0.0
            for tap in range(middle - reaches[control], middle + reaches[control] + 1):
                weight = weights[control, tap]
                shifted = padded[tap:]
                for i in range(nodes if weight != 0 else 0):
                    shifted[i] += weight * own[i]
        inside = padded[middle:]
        for i in range(nodes):
            mass[i] = inside[i]
        for i in range(middle):
            mass[0] += padded[i]
            mass[nodes - 1] += padded[middle + nodes + i]


@kernel
def expect_and_hedge(
    stencils: Stencils,
    choices: Choices,
    next_values: Floats,
    places: Ints,
    terms: Floats,
    cubics: Floats,
    values: Floats,
    totals: Floats,
) -> None:
    """values = E[next_values] under the choices. Both are (slot × node, payoff).

    Each path's `totals` also lose a control variate, Σₖ cubicₖ·termₖ. The cubic is fitted to the
    next value about the path's place, and its `terms`, (path, 3), have mean zero. `cubics` is
    scratch, and must start as NaN.
    """
    slots, nodes = choices.shape
    middle = stencils.weights.shape[1] // 2
    size = next_values.shape[1]
    for place in range(slots * nodes):
        node = place % nodes
        out = values[place]
        control = choices[place // nodes, node]
        for k in range(size):
            out[k] = 0.0
        for tap in range(-stencils.reaches[control], stencils.reaches[control] + 1):
            weight = stencils.weights[control, middle + tap]
            row = next_values[place - node + min(max(node + tap, 0), nodes - 1)]
            for k in range(size if weight != 0 else 0):
                out[k] += weight * row[k]
    for path in range(len(places)):
        node = places[path] % nodes
        cubic = cubics[places[path]]
        if np.isnan(cubic[0, 0]):
            control = choices[places[path] // nodes, node]
            own = stencils.fits
            for k in range(size):
                cubic[0, k] = cubic[1, k] = cubic[2, k] = 0.0
            for tap in range(-stencils.reaches[control], stencils.reaches[control] + 1):
                row = next_values[places[path] - node + min(max(node + tap, 0), nodes - 1)]
                for power in range(3):
                    weight = own[control, power, middle + tap]
                    out = cubic[power]
                    for k in range(size):
                        out[k] += weight * row[k]
        a = terms[path, 0]
        b = terms[path, 1]
        c = terms[path, 2]
        out = totals[path]
        for k in range(size):
            out[k] -= a * cubic[0, k] + b * cubic[1, k] + c * cubic[2, k]
    for path in range(len(places)):
        cubics[places[path], 0, 0] = np.nan
