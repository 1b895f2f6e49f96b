"""A basket's best volatilities, and the best of its correlation matrices."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.splines.basis import by_section
from dualvol_engine.martingales.basket.continuation import CLOSE, ROUGH
from dualvol_engine.martingales.basket.martingale import CACHE_SIZED, BasketMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.lanes import WIDTH
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.tiles import empty_tiles, places_of, to_rows, to_tiles
from dualvol_engine.policies.basket.sweep import Choice, best_controls
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.basket.correlations import cross_gammas
from dualvol_engine.processes.controls import Choices, Controls


class SweepPolicy(Policy):
    """In the kernel's tiles, a control is the volatilities, the scenario and the slack."""

    needs = ()

    def __init__(self, martingale: BasketMartingale) -> None:
        self.martingale = martingale
        self.process = martingale.process
        self.forms = martingale.coordinates.forms

    def choose(
        self,
        date: int,
        next_value: ValueFunction,
        states: Floats,
        control_reward: Floats | None,
        care: int = CLOSE,
    ) -> tuple[Controls, Floats]:
        def work(rows: slice, pieces: Pieces) -> tuple[Floats, Floats]:
            reward = None if control_reward is None else control_reward[rows]
            return self._best(date, pieces, states[rows, : self.process.assets], reward, care)

        found, values = by_section(next_value, states, work)
        controls = Controls.of(found[:, :-1], correlation_slack=found[:, -1])
        return controls, values + controls.correlation_slack

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> Controls:
        return self.choose(date, next_value, states, control_reward, care=ROUGH)[0]

    def vegas(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Floats:
        """Those of the Hamiltonian."""
        prices = states[:, : self.process.assets]
        return by_section(
            next_value,
            states,
            lambda rows, pieces: (self._vegas(date, pieces, prices[rows], choices[rows]),),
        )[0]

    def _best(
        self, date: int, next_value: Pieces, prices: Floats, reward: Floats | None, care: int
    ) -> tuple[Floats, Floats]:
        process = self.process
        # Neighbours in level need the same sweeps, so few lanes wait for others.
        places = places_of(np.argsort(process.level(date, prices), kind="stable"))
        basket, chart, pieces, slots, tiles = self.martingale.tiled(
            date, next_value, prices, places
        )
        rewards = self._no_rewards() if reward is None else to_tiles(reward, places)
        starts = process.extremes[date]
        choice = best_controls(
            basket, chart, pieces, slots, tiles, starts.tiles(), rewards, starts.scale, care
        )
        if len(process.correlations) > 1:
            scenarios, slack = self._other_scenarios(date, tiles, choice)
            pairs = choice.controls[:, None, :-1].repeat(2, axis=1)
            pairs[:, 1, -1] = scenarios
            rows = np.flatnonzero(np.any(scenarios != pairs[:, 0, -1], axis=1))
            if len(rows):
                better = best_controls(
                    basket,
                    chart,
                    pieces,
                    slots[rows],
                    tiles[rows],
                    pairs[rows],
                    rewards[rows] if len(rewards) else rewards,
                    scale=starts.scale,
                    care=care,
                    swept=True,
                )
                choice.controls[rows] = better.controls
                choice.values[rows] = better.values
            choice.controls[:, -1] = slack
        values = np.empty(len(prices))
        values[places] = choice.values[:, 0]
        return to_rows(choice.controls, places, np.empty((len(prices), process.assets + 2))), values

    def _other_scenarios(self, date: int, prices: Floats, choice: Choice) -> Floats:
        """(2, tile, lane): the matrix that the cross-gammas ask for, and what others could add."""
        cover = self.process.cover
        basket = self.martingale.baskets[date]
        found = np.zeros((2, len(prices), WIDTH))
        if cover is None:
            found[0] = 1 - choice.controls[:, -2]
            return found
        size = CACHE_SIZED // (WIDTH * self.process.assets) + 1
        for start in range(0, len(prices), size):
            own = slice(start, start + size)
            held, sigma, hessian, slopes = (
                np.concatenate(each[own], axis=-1)
                for each in (prices, choice.controls[:, :-2], choice.hessian, choice.slopes)
            )
            held *= basket.weights[:, None]
            gammas = cross_gammas(self.forms, held, basket.length * hessian, basket.length * slopes)
            found[:, own] = np.reshape(cover.assess(*gammas, held, sigma), (2, -1, WIDTH))
        return found

    def _vegas(self, date: int, next_value: Pieces, prices: Floats, choices: Choices) -> Floats:
        places = places_of(np.arange(len(prices)))
        basket, chart, pieces, slots, tiles = self.martingale.tiled(
            date, next_value, prices, places
        )
        given = to_tiles(choices[:, None], places)
        scale = self.process.extremes[date].scale
        choice = best_controls(
            basket, chart, pieces, slots, tiles, given, self._no_rewards(), scale, ROUGH, swept=True
        )
        held, hessian, slopes = (
            np.concatenate(each, axis=-1)[..., : len(prices)]
            for each in (tiles, choice.hessian, choice.slopes)
        )
        held = held * basket.weights[:, None]
        sigma = choices[:, :-1]
        left, right = cross_gammas(self.forms, held, hessian, slopes)
        vegas = 0 * prices
        for scenario, correlation in enumerate(self.process.correlations):
            rows = choices[:, -1] == scenario
            products = correlation.times(right.swapaxes(1, 2)[:, rows] * sigma[rows])
            vegas[rows] = np.sum(left.swapaxes(1, 2)[:, rows] * products, axis=0)
        for form, slope in zip(self.forms, slopes[1:], strict=True):
            vegas += form.diagonal * (slope * held**2).T * sigma
        return np.asarray(basket.length * vegas)

    def _no_rewards(self) -> Floats:
        return empty_tiles(0, len(self.process.correlations) * self.process.assets)
