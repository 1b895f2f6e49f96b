"""Policies for log prices, whose continuation value is a cubature."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.smooth import SmoothValue
from dualvol_engine.martingales.cubature.martingale import StarMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.policies.ascent import Ascent
from dualvol_engine.policies.hamiltonian import best_controls
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.processes.log_prices.moves import FEW_ASSETS
from dualvol_engine.processes.log_prices.process import ALL_CORNERS
from dualvol_engine.trades.needs import CERTAIN, Need

_BUMP = 1e-3  # of a volatility


class FixedPolicy(Policy):
    """The only choice. The others below differ from it only in how they decide."""

    needs: ClassVar[Sequence[Need]] = (CERTAIN,)

    def __init__(self, martingale: StarMartingale) -> None:
        self.martingale = martingale
        self.process = martingale.process

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> Controls:
        return Controls.of(np.repeat(self.process.corners[date], len(states), axis=0))

    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> tuple[Controls, Floats]:
        controls = self.decide(date, next_value, states, control_reward)
        values = self.martingale.expectation(date, next_value, states, controls.choices[:, None])
        return controls, values[:, 0] + controls.correlation_slack

    def vegas(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Floats:
        assets = self.process.assets
        bumped = np.repeat(choices[:, None], 1 + assets, axis=1)
        bumped[:, 1:, :assets] += _BUMP * np.eye(assets)
        values = self.martingale.expectation(date, next_value, states, bumped)
        return (values[:, 1:] - values[:, :1]) / _BUMP


class HamiltonianPolicy(FixedPolicy):
    """Maximises ½ Σ Γᵢⱼρᵢⱼσᵢσⱼ, from all the gammas. By differences they take assets² values."""

    needs: ClassVar[Sequence[Need]] = (
        Need(f"at most {FEW_ASSETS} assets", lambda trade: trade.market.assets <= FEW_ASSETS),
    )

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> Controls:
        process = self.process
        controls = best_controls(
            next_value,
            process.movers[date],
            states,
            at_kink=process.schedule.is_sharp(date + 1),
            share=1 / process.steps,
        )
        # Hedges cancel most of the gamma, so the Hamiltonian no longer ranks the controls. On a
        # hedged best-of two at 32 steps, confirming them takes the gap from 4% to 0.3%.
        if process.trade.contract.hedged and process.assets <= ALL_CORNERS:
            choices = self._confirmed(date, next_value, states, controls.choices)
            return Controls.of(choices, controls.correlation_slack)
        # Nor does it beside a jump. On a band of 10% to 40%, the bid of a daily down-and-in put is
        # a fifth of what the gammas alone attain.
        if jumps := self.martingale.jumps.get(date + 1):
            rows = jumps.near(next_value, process.movers[date], states)
            if len(rows):
                own = controls.choices[rows]
                controls.choices[rows] = self._confirmed(date, next_value, states[rows], own)
        return controls

    def _confirmed(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Choices:
        """The choices, or the corners of the box where the continuation value prefers them."""
        corners = self.process.corners[date]
        options = np.tile(corners, (len(states), 1, 1))
        values = self.martingale.expectation(date, next_value, states, options)
        best = corners[values.argmax(axis=1)]
        rows = np.flatnonzero(np.any(options != choices[:, None], axis=2).all(axis=1))
        if len(rows):  # those that are no corner
            own = self.martingale.expectation(date, next_value, states[rows], choices[rows, None])
            rows = rows[own[:, 0] > values[rows].max(axis=1)]
            best[rows] = choices[rows]
        return best


class AscentPolicy(HamiltonianPolicy):
    """The same where the value has gammas of its own, and the step is short beside its curves.
    Elsewhere it climbs the continuation value itself, from four values an asset a gradient."""

    needs = ()

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> Controls:
        if self._climbs(date, next_value):
            return self.choose(date, next_value, states, control_reward)[0]
        return super().decide(date, next_value, states, control_reward)

    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> tuple[Controls, Floats]:
        if not self._climbs(date, next_value):
            return super().choose(date, next_value, states, control_reward)
        process = self.process
        search = Ascent(
            next_value=next_value,
            continuation=partial(self.martingale.expectation, date, next_value),
            mover=process.movers[date],
            share=1 / process.steps,
        )
        at_kink = self.martingale.rough[date] or process.schedule.is_sharp(date + 1)
        return search.best(states, process.corners[date], at_kink)

    def _climbs(self, date: int, next_value: ValueFunction) -> bool:
        return self.martingale.rough[date] or not isinstance(next_value, SmoothValue)
