"""The volatilities and the correlation that maximise a dispersion book's Hamiltonian."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.dispersion.value import (
    FOR_GAMMAS,
    FOR_VALUE,
    DispersionValue,
    Hamiltonian,
    batches,
)
from dualvol_engine.martingales.dispersion import DispersionMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.tiles import empty_tiles
from dualvol_engine.policies.dispersion_kernel import ascend
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.basket.process import correlations_of
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.trades.trade import Trade

_FACTORS = 16  # of the correlation, so that a sweep's cost is linear in the stocks
# A step longer than this share of the time to the next payment changes the gammas that it smooths.
# So they are taken again, at the volatilities first found.
_SHARP = 0.15


class DispersionPolicy(Policy):
    needs = ()

    def __init__(self, martingale: DispersionMartingale) -> None:
        self.process = martingale.process
        self.factors = self.process.trade.once(_leading_factors)

    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> tuple[Controls, Floats]:
        assert isinstance(next_value, DispersionValue)
        controls = self.decide(date, next_value, states, control_reward)
        values = [
            next_value.expected(date, states[rows], controls.choices[rows], FOR_VALUE).value()
            for rows in batches(self.process, len(states))
        ]
        return controls, np.hstack(values) + controls.correlation_slack

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> Controls:
        assert isinstance(next_value, DispersionValue)
        process = self.process
        middle = np.tile(np.append(process.periods[date].vol_mid, 0), (len(states), 1))
        controls = Controls.of(middle)
        if process.uncontrolled:
            return controls
        rewards = np.zeros((len(states), len(self.factors) * process.assets))
        rewards = rewards if control_reward is None else control_reward
        wait = process.times[process.schedule.following(date)] - process.times[date]
        for rows in batches(process, len(states)):
            for _ in range(1 + (process.lengths[date] > _SHARP * wait)):
                expected = next_value.expected(
                    date, states[rows], controls.choices[rows], FOR_GAMMAS
                )
                controls[rows] = self.best(
                    date, expected.hamiltonian(), rewards[rows], states[rows]
                )
        return controls

    def best(
        self, date: int, hamiltonian: Hamiltonian, rewards: Floats, states: Floats
    ) -> Controls:
        """From both ends of the bands: where a basket is convex, each can be a local maximum."""
        process = self.process
        period = process.periods[date]
        length = process.lengths[date]
        own = length * hamiltonian.own
        terms = np.vstack([length * hamiltonian.left, hamiltonian.right])
        count = len(states)
        best = np.full(count, -np.inf)
        choices = np.empty((count, process.assets + 1))
        sigma = np.empty_like(own)
        values = np.empty((1, count))
        for scenario in {0, len(self.factors) - 1}:
            factors, strengths = self.factors[scenario]
            reward = rewards.reshape(count, -1, process.assets)[:, scenario].T.copy()
            totals = empty_tiles(len(terms), len(strengths))
            for start in (period.vol_min, period.vol_max):
                band = start, period.vol_min, period.vol_max
                ascend(own, terms, reward, factors, strengths, *band, totals, sigma, values)
                better = ~(values[0] <= best)
                best[better] = values[0, better]
                choices[better, :-1] = sigma.T[better]
                choices[better, -1] = scenario
        if process.cover is None:
            return Controls.of(choices)
        held = (states * process.trade.contract.underlying.weights).T
        partners = np.roll(terms, len(terms) // 2, axis=0)
        choices[:, -1], slack = process.cover.assess(terms, partners, held, choices[:, :-1].T)
        return Controls.of(choices, slack)

    def vegas(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Floats:
        assert isinstance(next_value, DispersionValue)
        rows = batches(self.process, len(states))
        slopes = [
            next_value.expected(date, states[each], choices[each], FOR_GAMMAS).vegas()
            for each in rows
        ]
        return np.asarray(np.sqrt(self.process.lengths[date]) * np.hstack(slopes).T)


def _leading_factors(trade: Trade) -> list[tuple[Floats, Floats]]:
    """By scenario: the factors (asset, factor), and their strengths."""
    rough = [each.factored(_FACTORS) for each in correlations_of(trade)]
    return [(each.factors.T.copy(), each.strengths.copy()) for each in rough]
