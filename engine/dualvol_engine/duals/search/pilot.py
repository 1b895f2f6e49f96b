"""Sizes the fence on a few paths of the policy, whose noise no bound uses.

Any sizes give a valid bound. These follow the fit's own error, so the fence costs less as the fit
gets better, and none depends on the number of steps.
"""

import numpy as np

from dualvol_engine.duals.search.directions import Adjoint, Directions
from dualvol_engine.duals.search.fence import Fence
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit, walk

_PATHS = 16  # the gap is flat in the sizes, and was the same from 32 paths as from 128
_DATES = 32  # on which the pilot's residuals and variances are read
_LEARNED = 8  # on baskets of 12 to 100, the first four hold nine tenths of their variance
# A learned direction costs this share of what hindsight gains by one standard deviation along it,
# which holds it to about two. On fine grids the gap is least from 0.5 to 1.2; on coarse ones a
# smaller share would save about a fifth of it.
_LEARNED_COST = 0.7
# The process's own directions keep hindsight among the training states. Together they cost a share
# of what it gains along the best direction of all, and a share of the deviation of the policy's
# values. The second is all there is without an adjoint, and is small beside the sampling error.
_OWN_COST = 0.4
_LEAST_COST = 0.01
_PRIOR = 0.2  # v over the typical Q at maturity: about 1/z², at the z where the charge bites


def fence_for(stepper: Stepper, values: Values, directions: Directions) -> Fence:
    process = stepper.process
    rng = np.random.default_rng(0)
    noise = np.vstack(list(stepper.martingale.noise(rng, _PATHS)))
    visits = list(walk(stepper, values, noise))
    durations = np.diff(process.times) / process.times[-1]
    # Evenly in time, so that each stands for as much of the life.
    dates = np.searchsorted(np.cumsum(durations), (np.arange(_DATES) + 0.5) / _DATES)
    gains = np.zeros(0)
    learned_cost = _LEARNED_COST
    if isinstance(directions, Adjoint):
        residuals = directions.costate_residuals(stepper, values, noise, visits)
        learned, gains = _principal_components(residuals, process.spot, visits, dates)
        directions = directions.with_learned(learned)
        learned_cost *= directions.learned_scale

    by_date = []
    for date in dates.tolist():
        choices = visits[date].controls.choices.copy()
        # Half are random, since the policy may never move some way.
        choices[::2] = process.perturbed(date, rng, choices[None, ::2])[0]
        shocks = directions.shocks(date, visits[date].states, choices, noise[:, date])
        by_date.append(shocks.variances.mean(axis=0) / durations[date])
    variances = np.mean(by_date, axis=0)

    gains = gains * np.sqrt(variances[len(directions.fence_shares) :])
    deviation = Sequences.of(stepper, visits).values.std()
    own = _OWN_COST * np.linalg.norm(gains) + _LEAST_COST * deviation
    return Fence(
        directions=directions,
        costs=np.append(own * directions.fence_shares, learned_cost * gains),
        priors=_PRIOR * variances + 1e-100,
        durations=durations,
    )


def _principal_components(
    residuals: Floats, spot: Floats, visits: list[Visit], dates: Ints
) -> tuple[Floats, Floats]:
    """Of the costate residuals, which are what the basis has left out: the directions in which the
    rest of a path gains most, and what a unit move gains in each."""
    weights = np.array([visits[date].weights for date in dates]).T
    residuals = (weights[..., None] * residuals[:, dates]).reshape(-1, len(spot))
    ends = visits[-1].after[:, : len(spot)]
    deviations = np.log(np.maximum(ends / spot, 1e-3)).std(axis=0) + 1e-9
    _, sizes, axes = np.linalg.svd(residuals * deviations, full_matrices=False)
    return axes[:_LEARNED] / deviations, sizes[:_LEARNED] / np.sqrt(len(residuals))
