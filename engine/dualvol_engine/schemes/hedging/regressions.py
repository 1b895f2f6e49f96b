"""Policies from the tight method's own regression, for the contracts that no table can follow."""

import numpy as np

from dualvol_engine.contracts.hedged import Hedged
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.defaults import tight_recipe
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.hedging.deltas import Deltas
from dualvol_engine.schemes.hedging.oracle import Oracle, Policy
from dualvol_engine.schemes.loops import regressed
from dualvol_engine.schemes.trade import Trade
from dualvol_engine.schemes.trade_scheme import TradeScheme

# By stage: the shares of the run's steps and knots, the most degree, and a response's paths.
_STAGES = (1 / 8, 0.5, 1, 1 / 8), (1 / 2, 0.75, 2, 1 / 8)
_PER_POLICY_PATH = 4  # the hedges' payoffs have only a delta hedge for a martingale


class RegressionOracle(Oracle):
    stages, quick = len(_STAGES), False

    def __init__(self, trade: Trade, steps: int, knots: int | None, seed: int) -> None:
        """`seed` is for the training paths."""
        self.trade, self.steps, self.knots, self.seed = trade, steps, knots, seed
        self.paths = self.block = _PER_POLICY_PATH * tight_recipe(trade).policy.count

    def _fitted(self, policy: Policy) -> tuple[TradeScheme, Floats]:
        trade, (steps, knots, degree, _) = self.trade, _STAGES[policy.stage]
        assert isinstance(trade.contract, Hedged)
        contract = trade.contract.holding(trade.sign * np.array(policy.bought), policy.share)
        trade = Trade(trade.market, contract, trade.sign)
        recipe = tight_recipe(trade, self.knots and max(int(knots * self.knots), 8), degree)
        scheme = recipe.build(recipe.grid(int(np.ceil(steps * self.steps))), Design())
        paths, blocks = recipe.training, range(recipe.training.blocks)
        rngs = [(np.random.default_rng([self.seed, each]), paths.size(each)) for each in blocks]
        return scheme, regressed(scheme, rngs)

    def respond(self, policy: Policy, rng: np.random.Generator) -> Floats:
        paths = int(_STAGES[policy.stage][3] * self.paths)
        return np.asarray(self.sample(policy, rng, paths).mean(axis=0))

    def sample(self, policy: Policy, rng: np.random.Generator, paths: int) -> Floats:
        """The first payoff is the tight estimate of what is left, with the hedges put back. It is
        zero for a policy with no share of the contract, whose hedges get that estimate instead."""
        scheme, coefficients = self._fitted(policy)
        fitted, deltas = scheme.all_fitted(coefficients), Deltas(scheme)
        parts = [_follow(scheme, fitted, deltas, noise) for noise in scheme.noise(rng, paths)]
        left, paid = (np.concatenate(each) for each in zip(*parts, strict=True))
        bought = np.array(policy.bought)
        rest = left + paid @ bought
        if policy.share:
            return np.column_stack([rest, paid])
        return np.column_stack([0 * rest, paid - np.outer(rest, bought) / (bought @ bought or 1)])


def _follow(
    scheme: TradeScheme, fitted: list[object], deltas: Deltas, noise: Floats
) -> tuple[Floats, Floats]:
    schedule, dynamics, contract = scheme.schedule, scheme.dynamics, deltas.contract
    left, paid = np.zeros(len(noise)), np.zeros((len(noise), len(contract.hedges)))
    states, live = scheme.starts(len(noise)), np.arange(len(noise))
    for date in range(scheme.steps + 1):
        factors = scheme.settle(date, states).states[:, : scheme.factors]
        for at in contract.due(schedule.time(date)) if date in schedule.own_times else ():
            prices = dynamics.prices(date, factors)
            paid[live, at] += np.abs(schedule.unit(date, prices)) * contract.pays(at, prices)
        if date == scheme.steps:
            left[live] += scheme.payoff(states)
            break
        controls = scheme.decide(date, fitted[date + 1], states)
        step = scheme.advance(date, fitted[date + 1], states, controls[:, None], noise[live, date])
        left[live], states = left[live] + step.gains[:, 0], step.states[:, 0]
        paid[live] -= deltas.gains(date, factors, controls[:, :-1], states[:, : scheme.factors])
        going_on = step.discounts[:, 0] > 0
        live, states = live[going_on], states[going_on]
        if not len(live):
            break
    return left, paid
