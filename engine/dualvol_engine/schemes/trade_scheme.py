"""The tight method on a trade, and what only a trade has: exercise, an ending, and bands."""

import numpy as np
from scipy.special import exprel

from dualvol_engine.bases.basis import Basis, Targets, ValueFunction
from dualvol_engine.bases.design import Design
from dualvol_engine.duals.dual import Dual
from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.images import Continued
from dualvol_engine.schemes.allowance import LOSS_PER_REGRET, SMOOTH_LOSS_PER_REGRET, Exercise
from dualvol_engine.schemes.scheme import Endings, Frame, Scenarios, Scheme
from dualvol_engine.schemes.sizes.rows import peaked
from dualvol_engine.schemes.stepped import SteppedScheme
from dualvol_engine.schemes.trade_scenarios import trade_frame, trade_scenarios
from dualvol_engine.steps.assets import TightWorstCase
from dualvol_engine.steps.opponent import opposed
from dualvol_engine.steps.regrets import regrets
from dualvol_engine.steps.substeps import StepperOn, Substeps, whole_steps
from dualvol_engine.steps.trade import TradeStepper
from dualvol_engine.steps.walk import walk
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.time_grid import subdivided

_AT_AN_END = 1e-6  # of the highest volatility


class TradeScheme(SteppedScheme):
    stepper: TradeStepper

    def __init__(
        self, stepper: TradeStepper, basis: Basis, dual: Dual, design: Design, stepper_on: StepperOn
    ) -> None:
        self.stepper_on = stepper_on
        self.process = stepper.process
        self.schedule = self.process.schedule
        self.trade = self.process.trade
        self.contract = self.trade.contract
        self.whole_share = len(whole_steps(self.process)) / self.process.steps
        names = [*self.process.factor_names, *self.contract.state_names]
        super().__init__(stepper, basis, dual, design, names)
        self.grid_errs_both_ways = self.trade.opposed_at_any_time or self.trade.bridge_errs
        self.is_game = self.trade.is_game
        self.only_the_bridge_errs = not self.trade.decides_at_any_time
        if self.trade.opposed_at_any_time and self.trade.overall.uncertain:
            rough = self.contract.jumps or peaked(self.contract)
            self.loss_per_regret = LOSS_PER_REGRET if rough else SMOOTH_LOSS_PER_REGRET

    def targets(self, date: int, next_value: ValueFunction) -> Targets:
        own = super().targets(date, next_value)
        if (watching := self.stepper.watching) is None:
            return own

        def chosen(states: Floats) -> Diffusion:
            controls = self.stepper.policy.decide(date, next_value, states, None)
            return self.process.diffusion(date, controls.choices)

        # Only one factor's control is cheap to find, and steady where gamma is as small as there.
        law = chosen if self.stepper.factors == 1 else None
        return own._replace(
            value=Continued(watching, max(date - 1, 0), own.value, chosen=law),
            continuation=Continued(watching, date, own.continuation, rough=next_value),
        )

    def opposed_policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        values = self.value_functions(coefficients)
        return np.hstack([opposed(self.stepper, values, each) for each in self.noise(rng, paths)])

    def finer_policy(
        self,
        coefficients: Floats,
        halved: tuple[Scheme, Floats],
        substeps: int,
        rng: np.random.Generator,
        paths: int,
    ) -> Floats:
        scheme, fits = halved
        assert isinstance(scheme, TradeScheme)
        dates = np.searchsorted(self.times, scheme.times).tolist()
        coarser = dict(zip(dates, scheme.value_functions(fits), strict=True))
        values = self.value_functions(coefficients)
        return Substeps(self.stepper, self.stepper_on, substeps, values, coarser).earned(rng, paths)

    def regrets(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        values = self.value_functions(coefficients)
        halves = self.stepper_on(subdivided(self.times, 2))
        batches = halves.martingale.noise(rng, paths)
        return np.hstack([regrets(self.stepper, halves, values, noise) for noise in batches])

    def scenario_frame(self) -> Frame:
        return trade_frame(self._in_money())

    def scenarios(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Scenarios:
        worst_case = TightWorstCase(self.stepper, self.value_functions(coefficients))
        return trade_scenarios(self._in_money(), worst_case, rng, paths)

    def _in_money(self) -> Schedule:
        """Its own schedule may have the first asset for a numeraire."""
        return Schedule(self.trade, self.times) if self.contract.in_first_asset else self.schedule

    def exercise_today(self, coefficients: Floats) -> Exercise | None:
        contract = self.contract
        market = self.trade.market
        if not contract.american:
            return None
        settled = self.stepper.settle(0, self.stepper.starts(1))
        assert settled.outcome is not None
        targets = self.targets(0, self.first_next_value(coefficients))
        sign = self.trade.sign
        waiting = sign * settled.waiting(targets.continuation(settled.states)).item()
        exercise = settled.outcome.exercise
        now = waiting if exercise is None else sign * exercise.item()
        rates = [float(market.rate.at(time)) for time in self.times[:-1]]
        cost = (now - waiting) / exprel(-rates[0] * self.times[1])  # interest is then linear in h
        today = self.valuation(coefficients)
        loss = self.trade.loss_rate
        drift = max(
            abs(today.delta @ (period.carry * market.spot) - (rate + loss) * today.value)
            for period, rate in zip(self.process.periods, rates, strict=True)
        )
        bounded = not contract.in_first_asset and min(rates) >= 0
        return Exercise(
            now=now,
            waiting=now - cost,
            most=max(contract.payoff_range[1], 0.0) if bounded else np.inf,
            drift=drift * np.diff(self.times).max(),
        )

    def early_exercise(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> float:
        """Maturity and the dividends' dates are on every grid, so exercise then loses nothing."""
        dates = self.endings(coefficients, rng, paths).dates
        return float(np.mean(~np.isin(dates, [self.steps, *self.schedule.dividends])))

    def endings(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Endings:
        values = self.value_functions(coefficients)
        parts = []
        for noise in self.noise(rng, paths):
            dates = np.full(len(noise), self.steps)
            states = self.stepper.starts(len(noise))
            for visit in walk(self.stepper, values, noise, drop_ended=True, martingale=False):
                ended = visit.controls.survival == 0
                if (outcome := self.stepper.settle(visit.date, visit.states).outcome) is not None:
                    ended |= self.contract.core_ended(outcome)
                live = dates[visit.paths] == self.steps  # hedges can outlive the contract
                states[visit.paths[live]] = visit.after[live]
                dates[visit.paths[live & ended]] = visit.date
            if (matured := dates == self.steps).any():
                states[matured] = self.stepper.settle(self.steps, states[matured]).states
            parts.append((dates, states[:, self.stepper.factors :]))
        return Endings(*map(np.concatenate, zip(*parts, strict=True)))

    def band_sensitivities(
        self, coefficients: Floats, rng: np.random.Generator, paths: int
    ) -> Floats:
        """The policy is optimal, so moving an end of a band changes the value only through the
        steps at that end (the envelope theorem). One set of paths serves all the assets."""
        values = self.value_functions(coefficients)
        parts = []
        for noise in self.noise(rng, paths):
            totals = np.zeros((3, len(noise), len(self.process.spot)))
            for visit in walk(self.stepper, values, noise):
                date = visit.date
                period = self.process.periods[date]
                choices = visit.controls.choices
                settled = self.stepper.settle(date, visit.states).states
                vegas = self.stepper.policy.vegas(date, values[date + 1], settled, choices)
                vegas *= visit.weights_after[:, None]
                sigma = self.process.reported(date, choices)
                near = _AT_AN_END * period.vol_max
                low = np.minimum(vegas, 0) * (sigma <= period.vol_min + near)
                high = np.maximum(vegas, 0) * (sigma >= period.vol_max - near)
                totals += [low, high, (high - low) * (period.vol_max - period.vol_min) / 2]
            parts.append(totals)
        return np.concatenate(parts, axis=1)
