"""The paper's policy on the assets' own prices, for scenarios."""

from collections.abc import Callable

import numpy as np

from dualvol_engine.market.chosen import Chosen, Picked
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import copy
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.reference.paper.model import Model, Scratch, regressed
from dualvol_engine.reference.paper.policy import hamiltonian
from dualvol_engine.steps.assets import WorstCase


class PaperWorstCase(WorstCase):
    """It decides on every substep, from the latest date's regression, as the lower bound does.

    A choice is the volatilities, and then the index of a correlation.
    """

    def __init__(
        self,
        model: Model,
        market: Period,
        times: Floats,
        tables: Floats,
        scratch: Scratch,
        values: Callable[[int, Floats, Floats], Floats],
    ) -> None:
        """`times` are the substeps', and `tables` is (date, output, monomial)."""
        self.model = model
        self.means = market.spot * np.exp(market.carry * times[:, None])
        self.correlations = market.extreme_correlations(model.weights)
        self.substeps = (len(times) - 1) // len(tables)
        self.tables = tables
        self.scratch = scratch
        self.values = values

    def decide(self, date: int, states: Floats) -> Controls:
        fitted = date // self.substeps
        choices = np.empty((len(states), states.shape[1] + 1))
        forwards = states / self.means[date]
        _choose(self.model, self.tables[fitted], fitted, forwards, self.scratch, choices)
        return Controls.of(choices)

    def value(self, date: int, states: Floats) -> Floats:
        fitted = date // self.substeps
        return self.values(fitted, self.tables[fitted], states / self.means[date])

    def volatility(self, date: int, choices: Choices) -> Floats:
        return choices[:, :-1]

    def correlation(self, date: int, choices: Choices) -> Chosen:
        return Picked(self.correlations, choices[:, -1].astype(np.int64))


@kernel
def _choose(
    model: Model, table: Floats, date: int, states: Floats, scratch: Scratch, choices: Floats
) -> None:
    assets = scratch.state.size
    gamma = scratch.outputs[1 + assets :]
    for path in range(states.shape[0]):
        copy(states[path], scratch.state)
        regressed(model, table, date, 1 + assets, scratch.outputs.size, scratch)
        choices[path, assets] = hamiltonian(model, gamma, scratch)[1]
        for j in range(assets):
            choices[path, j] = scratch.sigma[j]
