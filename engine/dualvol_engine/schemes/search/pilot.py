"""Sizes the fence on a few paths of the policy, whose noise no bound uses.

Any sizes give a valid bound. These follow the fit's own error, so the fence costs less as the fit
gets better, and none depends on the number of steps.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.search.fence import Fence
from dualvol_engine.schemes.search.route import Visit, leans_along, routes_of, walk
from dualvol_engine.schemes.stepper import Searchable

_PATHS = 16  # the gap is flat in the sizes, and was the same from 32 paths as from 128
_DATES = 32  # on which the pilot's leans and variances are read
_LEARNED = 8  # on baskets of 12 to 100, the first four hold nine tenths of the leans' variance
# A learned direction costs this share of what hindsight gains by one standard deviation along it,
# which holds it to about two. On fine grids the gap is least from 0.5 to 1.2; on coarse ones a
# smaller share would save about a fifth of it.
_LEARNED_COST = 0.7
# The scheme's own directions keep hindsight among the training states. Together they cost a share
# of what it gains along the best direction of all, and a share of the deviation of the policy's
# values. The second is all there is without an adjoint, and is small beside the sampling error.
_OWN_COST, _LEAST_COST = 0.4, 0.01
_PRIOR = 0.2  # v over the typical V at maturity: about 1/z², at the z where the charge bites


def fence_for(scheme: Searchable, fitted: list[Any]) -> Fence:
    rng = np.random.default_rng(0)
    noise = np.vstack(list(scheme.noise(rng, _PATHS)))
    visits = list(walk(scheme, fitted, noise))
    durations = np.diff(scheme.times) / scheme.times[-1]
    # Evenly in time, so that each stands for as much of the life.
    dates = np.searchsorted(np.cumsum(durations), (np.arange(_DATES) + 0.5) / _DATES)
    learned, gains = _learned(scheme, fitted, noise, visits, dates)
    unsized = Fence(costs=np.zeros(0), priors=np.zeros(0), learned=learned, durations=durations)

    by_date = []
    for date in dates.tolist():
        visit = visits[date]
        controls = visit.controls.copy()  # half are random: the policy may never move some way
        controls[::2] = scheme.scattered(date, rng, controls[None, ::2])[0]
        shocks = unsized.shocks(scheme, date, visit.states, controls, noise[:, date])
        by_date.append(shocks.variances.mean(axis=0) / durations[date])
    variances = np.mean(by_date, axis=0)

    gains = gains * np.sqrt(variances[len(scheme.fence_shares) :])
    deviation = routes_of(scheme, visits).values.std()
    own = _OWN_COST * np.linalg.norm(gains) + _LEAST_COST * deviation
    costs = np.append(own * scheme.fence_shares, _LEARNED_COST * gains)
    return replace(unsized, costs=costs, priors=_PRIOR * variances + 1e-100)


def _learned(
    scheme: Searchable, fitted: list[Any], noise: Floats, visits: list[Visit], dates: Ints
) -> tuple[Floats, Floats]:
    """The directions in which the rest of a path gains most, and what a unit move gains in each.

    They are the principal components of the adjoint's leans: what the basis has left out.
    """
    assets = len(scheme.spot)
    if not scheme.steerable:
        return np.zeros((0, assets)), np.zeros(0)
    leans = leans_along(scheme, fitted, noise, visits)[:, dates]
    weights = np.array([visits[date].weights for date in dates]).T
    leans = (weights[..., None] * leans).reshape(-1, assets)
    ends = visits[-1].step.states[:, 0, :assets]
    deviations = np.log(np.maximum(ends / scheme.spot, 1e-3)).std(axis=0) + 1e-9
    _, sizes, axes = np.linalg.svd(leans * deviations, full_matrices=False)
    return axes[:_LEARNED] / deviations, sizes[:_LEARNED] / np.sqrt(len(leans))
