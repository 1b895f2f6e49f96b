"""A contract's description of its shape is checked against what it does."""

import numpy as np
import pytest

from dualvol_engine.bases.design import Design
from dualvol_engine.contracts.contract import Contract, Outcome
from dualvol_engine.schemes.routes import route_for, tight_recipe
from dualvol_engine.schemes.sizes.rows import Asked
from dualvol_engine.trades.shape import ShapeError
from dualvol_engine.trades.trade import Trade
from helpers import black, dual_values, problem, regress, standard_errors, trade_of

PLAIN = trade_of(problem())


class Straddle(Contract):
    underlying = PLAIN.contract.underlying
    dates = (0.5, 1.0)

    def act(self, time, prices, state):
        cash = np.abs(prices.underlying - 100) * (time == 1)
        return Outcome(state, cash, ended=cash < 0)


class DescribedStraddle(Straddle):
    def kinks(self, time):
        return [100.0] * (time == 1)


class MisplacedKink(Straddle):
    def kinks(self, time):
        return [100.01]


class HiddenExercise(DescribedStraddle):
    exercise_times = (0.5,)

    def act(self, time, prices, state):
        found = super().act(time, prices, state)
        return Outcome(state, found.cash, found.ended, np.maximum(80 - prices.underlying, 0))


class EndsWithNoState(DescribedStraddle):
    def act(self, time, prices, state):
        return Outcome(state, super().act(time, prices, state).cash, prices.underlying > 120)


class SumOfSquares(Contract):
    """It says nothing of its running state."""

    underlying = PLAIN.contract.underlying
    dates = (0.5, 1.0)
    state_names = ("sum",)
    initial = (0.0,)

    def act(self, time, prices, state):
        state = state + (prices.underlying[:, None] / 100) ** 2
        return Outcome(state, state[:, 0] * (time == 1), state[:, 0] < 0)


def bounds(contract):
    recipe = tight_recipe(Trade(PLAIN.market, contract), Asked(knots=16))
    scheme = recipe.build(recipe.grid(8), Design())
    coefficients = regress(scheme)
    policy = scheme.policy(coefficients, np.random.default_rng(1), 256)
    return policy, dual_values(scheme, coefficients, 2, 64)


@pytest.mark.parametrize(
    ("contract", "cause"),
    [
        (Straddle, r"Straddle.kinks\(1\) misses a level: its cash is not linear"),
        (MisplacedKink, "its cash is not linear"),
        (HiddenExercise, "its exercise is not linear"),
        (EndsWithNoState, "ends at time 0.5, so it needs a running state"),
    ],
)
def test_a_wrong_description_is_refused(contract, cause):
    with pytest.raises(ShapeError, match=cause):
        tight_recipe(Trade(PLAIN.market, contract()))


def test_a_right_description_gives_the_price():
    for values in bounds(DescribedStraddle()):
        assert values.mean() == pytest.approx(2 * black("call", 100, 100, 0.2), abs=0.02)


def test_a_running_state_with_no_description_costs_only_width():
    assert route_for(Trade(PLAIN.market, SumOfSquares())).name == "features"
    value = np.exp(0.2**2 / 2) + np.exp(0.2**2)
    policy, dual = bounds(SumOfSquares())
    assert policy.mean() < value or standard_errors(policy, value) < 3.5
    assert dual.mean() > value or standard_errors(dual, value) < 3.5
    assert dual.mean() - policy.mean() < 0.01 * value
