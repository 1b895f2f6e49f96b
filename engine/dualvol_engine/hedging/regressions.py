"""Policies from the tight method's own regression, for the contracts that no table can follow."""

from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.contracts.hedges import with_hedges
from dualvol_engine.hedging.deltas import Deltas
from dualvol_engine.hedging.oracle import Oracle, Position
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.routes import tight_recipe
from dualvol_engine.schemes.sizes.rows import Asked
from dualvol_engine.schemes.stepped import regressed
from dualvol_engine.schemes.trade_scheme import TradeScheme
from dualvol_engine.steps.walk import Values, walk
from dualvol_engine.trades.trade import Trade


class _Stage(NamedTuple):
    steps: float  # shares of the run's
    knots: float
    degree: int


_STAGES = _Stage(steps=1 / 8, knots=0.5, degree=1), _Stage(steps=1 / 2, knots=0.75, degree=2)
_FEWEST_KNOTS = 8
_RESPONSE = 1 / 8  # of a mixture's paths
_PER_POLICY_PATH = 4  # the hedges' payoffs have only a delta hedge for a martingale


class RegressionOracle(Oracle):
    stages = len(_STAGES)
    quick = False

    def __init__(self, trade: Trade, steps: int, knots: int | None, seed: int) -> None:
        """`seed` is for the training paths."""
        self.trade = trade
        self.steps = steps
        self.knots = knots
        self.seed = seed
        self.paths = self.block = _PER_POLICY_PATH * tight_recipe(trade).policy.count

    def _fitted(self, policy: Position) -> tuple[TradeScheme, Floats]:
        stage = _STAGES[policy.stage]
        sign = self.trade.sign
        held = with_hedges(self.trade.contract).holding(
            sign * np.array(policy.bought), policy.share
        )
        knots = self.knots and max(int(stage.knots * self.knots), _FEWEST_KNOTS)
        recipe = tight_recipe(Trade(self.trade.market, held, sign), Asked(knots, stage.degree))
        scheme = recipe.build(recipe.grid(int(np.ceil(stage.steps * self.steps))), Design())
        blocks = [
            scheme.simulate(np.random.default_rng([self.seed, block]), recipe.training.size(block))
            for block in range(recipe.training.blocks)
        ]
        return scheme, regressed(scheme, blocks)

    def respond(self, policy: Position, rng: np.random.Generator) -> Floats:
        paths = int(_RESPONSE * self.paths)
        return np.asarray(self.sample(policy, rng, paths).mean(axis=0))

    def sample(self, policy: Position, rng: np.random.Generator, paths: int) -> Floats:
        """The first payoff is the tight estimate of what is left, with the hedges put back. It is
        zero for a policy with no share of the contract, whose hedges get that estimate instead."""
        scheme, coefficients = self._fitted(policy)
        values = scheme.value_functions(coefficients)
        deltas = Deltas(scheme)
        parts = [_follow(scheme, values, deltas, noise) for noise in scheme.noise(rng, paths)]
        left, paid = (np.concatenate(each) for each in zip(*parts, strict=True))
        bought = np.array(policy.bought)
        rest = left + paid @ bought
        if policy.share:
            return np.column_stack([rest, paid])
        return np.column_stack([0 * rest, paid - np.outer(rest, bought) / (bought @ bought or 1)])


def _follow(
    scheme: TradeScheme, values: Values, deltas: Deltas, noise: Floats
) -> tuple[Floats, Floats]:
    """What is left of the contract, and each hedge's payoff, less their martingales."""
    schedule = scheme.schedule
    stepper = scheme.stepper
    contract = deltas.contract
    left = np.zeros(len(noise))
    paid = np.zeros((len(noise), len(contract.hedges)))

    def pay_hedges(date: int, paths: Ints, states: Floats) -> Floats:
        """Returns the factors after the date's dividend."""
        factors = stepper.settle(date, states).states[:, : stepper.factors]
        for at in contract.due(schedule.time(date)) if date in schedule.own_times else ():
            prices = scheme.process.prices(date, factors)
            paid[paths, at] += np.abs(schedule.unit(date, prices)) * contract.pays(at, prices)
        return factors

    for visit in walk(stepper, values, noise, drop_ended=True):
        factors = pay_hedges(visit.date, visit.paths, visit.states)
        after = visit.after[:, : stepper.factors]
        left[visit.paths] += visit.gains
        paid[visit.paths] -= deltas.gains(visit.date, factors, visit.controls.choices, after)
    if (live := visit.discounts > 0).any():
        pay_hedges(scheme.steps, visit.paths[live], visit.after[live])
        left[visit.paths[live]] += stepper.payoff(visit.after[live])
    return left, paid
