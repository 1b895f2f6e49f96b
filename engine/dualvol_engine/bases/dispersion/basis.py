"""The basis of a dispersion book: its sigmoids on each date, and what they are fitted to."""

import functools

import numpy as np

from dualvol_engine.bases.basis import Basis, Settings, Targets
from dualvol_engine.bases.dispersion.kernels import Sigmoids
from dualvol_engine.bases.dispersion.placement import Placement
from dualvol_engine.bases.dispersion.reference import Reference
from dualvol_engine.bases.dispersion.regression import Regression
from dualvol_engine.bases.dispersion.training import training_states
from dualvol_engine.bases.dispersion.value import (
    FOR_GRADIENT,
    DispersionValue,
    batches,
    sigmoids_at,
)
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.dispersion import DispersionProcess

# An error in a slope counts as the error in value that it makes over this share of the reach. At
# half that, the values bind the stocks so closely that conjugate gradients are slow.
_SLOPE_REACH = 0.2
# States further out than this share of the reach count for less, by this power. With even weights,
# the gap on 100 stocks is twice as wide.
_TYPICAL = 0.3
_FADING = 3


class DispersionBasis(Basis):
    """Each block of states makes a whole fit, and the fits are averaged."""

    needs = ()

    def __init__(self, process: DispersionProcess, settings: Settings) -> None:
        design = settings.design
        self.process = process
        self.reference = Reference(process, design)
        counts = design.keep("sigmoid_counts", lambda: self.placement.counts(settings.knots or 0))
        self.starts = np.append(0, np.cumsum(counts)).astype(np.int64)
        centres, widths = design.keep(
            "sigmoid_centres_and_widths",
            lambda: self.placement.centres_and_widths(np.diff(self.starts)),
        )
        self.sigmoids = [Sigmoids(self.starts, *own) for own in zip(centres, widths, strict=True)]
        baskets = np.arange(len(process.baskets))
        self.basket_of_column = np.repeat(baskets, np.diff(self.starts[process.assets :]))
        self.shape = self.starts[-1], len(self.basket_of_column)
        self.coefficient_count = int(np.prod(self.shape))
        # A stock is paired with the baskets that hold it, and a basket with the later ones. Every
        # coordinate is paired with the first column, which is the constant.
        partners = np.vstack([process.baskets.T > 0, baskets[:, None] < baskets])
        self.paired = partners[:, self.basket_of_column].astype(float)
        self.paired[:, self.starts[process.assets : -1] - self.starts[process.assets]] = 0
        self.paired[:, 0] = 1

    @functools.cached_property
    def placement(self) -> Placement:
        return Placement(self.reference)

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        return training_states(self.placement, self.sigmoids, rng, paths)

    def value_function(self, date: int, coefficients: Floats | None) -> DispersionValue:
        table = np.zeros(self.shape) if coefficients is None else np.array(coefficients)
        return DispersionValue(
            process=self.process,
            legs=self.reference.legs(date, with_cash=True),
            later_legs=self.reference.legs(date, with_cash=False),
            sigmoids=self.sigmoids[date],
            coefficients=table.reshape(self.shape),
        )

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        assert targets.controls is not None
        controls = targets.controls(states)
        next_value = self.value_function(date + 1, next_coefficients)
        reference = self.value_function(date, None).without_cash()
        parts = [
            _beyond(reference, next_value, date, states[rows], controls.choices[rows])
            for rows in batches(self.process, len(states))
        ]
        values, gradients = map(np.hstack, zip(*parts, strict=True))
        values += controls.correlation_slack
        regression = self._regression(date, states)
        found = regression.solve(values, gradients, start=next_value.coefficients)
        residuals = values - regression.fitted(found)[0]
        count = len(states)
        return NormalEquations(np.zeros(0), count * found.ravel(), residuals @ residuals, count)

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        if not np.isfinite(equations.moment).all():
            raise np.linalg.LinAlgError("the regression's equations are not finite")
        count = equations.count
        return Fit(equations.moment / count, float(np.sqrt(equations.square / count)))

    def _regression(self, date: int, states: Floats) -> Regression:
        process = self.process
        assets = process.assets
        coordinates = process.coordinates(states)
        sigmoids = sigmoids_at(self.sigmoids[date], 0, coordinates, 0 * coordinates, orders=2)
        shares = process.shares(states)
        reach = self.placement.reach[date, :assets, None]
        strayed = (coordinates[:assets] - self.placement.middles[date, :assets, None]) / reach
        far = np.sum(shares.mean(axis=0) * strayed**2, axis=0)
        weights = 1 / (1 + far / _TYPICAL**2) ** _FADING
        return Regression(
            starts=self.starts,
            baskets=self.basket_of_column,
            paired=self.paired,
            sigmoids=sigmoids,
            partners=sigmoids[:, self.starts[assets] :],
            shares=shares,
            value_weights=weights,
            slope_weights=weights * (_SLOPE_REACH * reach) ** 2,
        )


def _beyond(
    reference: DispersionValue,
    next_value: DispersionValue,
    date: int,
    states: Floats,
    choices: Choices,
) -> tuple[Floats, Floats]:
    """What the continuation value adds to the reference, and its gradient (asset, n)."""
    after, passed = reference.process.settled(date, states)
    expected = next_value.expected(date, after, choices, FOR_GRADIENT)
    values, gradients = reference.with_gradient(states)
    return expected.value() - values, passed * expected.gradient() - gradients
