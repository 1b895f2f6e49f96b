"""The four passes of the paper's section 4.1: a 2BSDE scheme with Malliavin weights.

The weights are the paper's with its misprints mended: Γ takes UʲUᵏ and the state at the start of
the step, and Z belongs to the start of the step too.
"""

import itertools

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.contracts.contract import Prices
from dualvol_engine.duals.dual import Maxima
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_dense
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.numerics.splines.pieces import linear_curve, stack
from dualvol_engine.reference.paper.dual import Polytope, polytope_search, thorough_search
from dualvol_engine.reference.paper.model import CLIP, UNDERLYINGS, Model, Scratch
from dualvol_engine.reference.paper.policy import bsde_values, follow
from dualvol_engine.reference.paper.worst_case import PaperWorstCase
from dualvol_engine.schemes.scheme import COARSE_DUAL, Frame, Scenarios, Scheme, Trace, Valuation
from dualvol_engine.schemes.trade_scenarios import trade_frame, trade_scenarios
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.trade import Trade

_POLICY_STEP = 1 / 400
_THOROUGH_STARTS = 16
_AUDIT_STARTS = 64
_LEAST_VOLATILITY = 1e-3  # of the training paths: the weights divide by it


class PaperScheme(Scheme):
    """A training state is the assets, followed by the correlated normals of their next step."""

    search = "local"

    def __init__(
        self,
        trade: Trade,
        times: Floats,
        design: Design,
        degree: int,
        thorough: bool,
    ) -> None:
        market = trade.overall
        contract = trade.contract
        self.schedule = Schedule(trade, times)
        self.market = market
        self.times = times
        self.substeps = int(np.ceil(times[1] / _POLICY_STEP - 1e-9))  # of the policy, in a step
        self.thorough = thorough
        self.design = design
        assets = range(1, market.assets + 1)
        self.state_names = [f"{name} {j}" for name in ("asset", "noise") for j in assets]
        self.vols = np.maximum(market.vol_mid, _LEAST_VOLATILITY)
        scales = np.outer(np.sqrt(np.maximum(times, times[1])), self.vols)
        rho = market.correlation.matrix()
        self.inverse = np.linalg.pinv(rho, hermitian=True, rtol=1e-9)
        self.covariance = (np.outer(self.vols, self.vols) * rho).ravel()
        weights = contract.underlying.weights
        extremes = np.array([each.matrix() for each in market.extreme_correlations(weights)])
        self.model = Model(
            market.spot * np.exp(market.carry * contract.maturity),
            market.vol_min,
            market.vol_max,
            weights,
            extremes[[0, -1]],
            len(extremes) > 1,
            times,
            design.keep("monomial_scales", lambda: scales),
            design.keep("monomials", lambda: _monomials(market.assets, degree)).astype(np.int64),
            UNDERLYINGS.index(contract.underlying.kind),
            contract.in_first_asset,
            stack(
                [
                    linear_curve(
                        lambda levels: self._payoff(Prices(levels)),
                        contract.kinks(contract.maturity),
                    )
                ]
            ),
        )
        self.shape = 1 + market.assets + market.assets**2, len(self.model.parents)
        self.coefficient_count = self.shape[0] * self.shape[1]
        self.notes = (COARSE_DUAL,)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        normals = rng.standard_normal((self.steps, paths, self.market.assets))
        normals = self.market.correlation.mix(normals)
        moves = np.array([self._log_moves(date, each) for date, each in enumerate(normals)])
        states = np.exp(np.cumsum(moves, axis=0) - moves)
        prices = states * self._mean_prices(self.times[:-1, None, None])
        return np.concatenate([prices, normals], axis=2)

    def normal_equations(
        self, date: int, states: Floats, next_coefficients: Floats | None
    ) -> NormalEquations:
        prices, normals = np.split(states, 2, axis=1)
        now = prices / self._mean_prices(self.times[date])
        after = now * np.exp(self._log_moves(date, normals))
        if next_coefficients is None:
            values = self.schedule.final_cash(after * self.model.forwards)
        else:
            values = self._values(date + 1, next_coefficients, after)
        length = self.times[date + 1] - self.times[date]
        u = normals @ self.inverse / np.sqrt(length)
        second = u[:, :, None] * (u[:, None, :] - np.diag(self.vols)) - self.inverse / length
        second = (second / np.outer(self.vols, self.vols)).reshape(len(u), -1)
        targets = values[:, None] * np.hstack([np.ones((len(u), 1)), u / self.vols, second])
        design = self._design(date, now)
        return NormalEquations(
            design.T @ design, design.T @ targets, float(values @ values), len(values)
        )

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        return solve_dense(equations)

    def valuation(self, coefficients: Floats) -> Valuation:
        assets = self.market.assets
        value = self._values(0, coefficients[0], np.ones((1, assets)))[0]
        cash_delta = coefficients[0].reshape(self.shape)[1 : 1 + assets, 0]
        return Valuation(float(value), cash_delta / self.market.spot)

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        return self._follow(coefficients, rng, paths)[0]

    def trace(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Trace:
        return self._follow(coefficients, rng, paths)[1]

    def scenario_frame(self) -> Frame:
        return trade_frame(self._by_substep())

    def scenarios(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Scenarios:
        schedule = self._by_substep()
        worst_case = PaperWorstCase(
            model=self.model,
            market=self.market,
            times=schedule.times,
            tables=coefficients.reshape(-1, *self.shape),
            scratch=self.scratch(),
            values=self._values,
        )
        return trade_scenarios(schedule, worst_case, rng, paths)

    def dual(
        self,
        coefficients: Floats,
        ceilings: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        size = self.steps * (self.market.assets + self.model.uncertain_correlation)
        work = (
            Polytope(np.zeros((size + 1, size)), np.zeros(size + 1), np.zeros((3, size))),
            self.scratch(),
        )
        inputs = self.model, coefficients.reshape(-1, *self.shape)
        noise = rng.standard_normal((paths, self.steps, self.market.assets))

        def thoroughly(count: int, paths: Floats) -> Floats:
            starts = np.random.default_rng(0).random((count, size)).round()
            return np.array([thorough_search(*inputs, normals, starts, *work) for normals in paths])

        if self.thorough:
            values = thoroughly(_THOROUGH_STARTS, noise)
        else:
            values = np.array([polytope_search(*inputs, normals, *work) for normals in noise])
        gains = thoroughly(_AUDIT_STARTS, noise[:audited]) - values[:audited]
        return Maxima(values, np.zeros(0), np.maximum(gains, 0))

    def scratch(self) -> Scratch:
        d = self.market.assets
        return Scratch(*(np.zeros(shape) for shape in (d, d, d, *self.shape[::-1], (2, d, d))))

    def _by_substep(self) -> Schedule:
        times = np.linspace(0, self.times[-1], self.steps * self.substeps + 1)
        return Schedule(self.schedule.trade, times)

    def _follow(
        self, coefficients: Floats, rng: np.random.Generator, paths: int
    ) -> tuple[Floats, Trace]:
        assets = self.market.assets
        tables = coefficients.reshape(-1, *self.shape)
        levels = np.empty((paths, self.steps + 1))
        controls = np.empty((paths, self.steps, assets))
        values = np.empty(paths)
        scratch = self.scratch()
        for span, normals in normal_batches(rng, paths, (self.steps, self.substeps, assets)):
            follow(self.model, tables, normals, scratch, levels[span], controls[span], values[span])
        return values, Trace(levels, controls)

    def _payoff(self, prices: Prices) -> Floats:
        return self.schedule.act(
            self.steps, None, prices, np.zeros((len(prices.underlying), 0))
        ).cash

    def _mean_prices(self, time: Floats) -> Floats:
        return self.market.spot * np.exp(self.market.carry * time)

    def _log_moves(self, date: int, normals: Floats) -> Floats:
        deviations = self.vols * np.sqrt(self.times[date + 1] - self.times[date])
        return deviations * (normals - deviations / 2)

    def _design(self, date: int, states: Floats) -> Floats:
        coordinates = np.clip((states - 1) / self.model.scales[date], -CLIP, CLIP)
        design = np.ones((len(states), self.shape[1]), order="F")
        for k, (parent, asset) in enumerate(self.model.parents[1:], start=1):
            design[:, k] = design[:, parent] * coordinates[:, asset]
        return design

    def _values(self, date: int, coefficients: Floats, states: Floats) -> Floats:
        values = np.empty(len(states))
        table = coefficients.reshape(self.shape)
        bsde_values(self.model, table, date, self.covariance, states, self.scratch(), values)
        return values


def _monomials(assets: int, degree: int) -> Ints:
    index = {(): 0}
    parents = [(0, 0)]
    for order in range(1, degree + 1):
        for factors in itertools.combinations_with_replacement(range(assets), order):
            index[factors] = len(parents)  # type: ignore[index]
            parents.append((index[factors[:-1]], factors[-1]))  # type: ignore[index]
    return np.array(parents)
