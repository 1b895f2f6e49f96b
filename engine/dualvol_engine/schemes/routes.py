"""The routing table: which parts price a trade by the tight method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from dualvol_engine.bases.basis import Basis, Settings
from dualvol_engine.bases.basket.basis import BasketSplines, RunningBasketSplines
from dualvol_engine.bases.design import Design
from dualvol_engine.bases.dispersion.basis import DispersionBasis
from dualvol_engine.bases.features.features import FeatureBasis
from dualvol_engine.bases.features.gridded import GridBasis
from dualvol_engine.bases.features.rainbow import ProductBasis
from dualvol_engine.bases.running.basis import RunningSplines
from dualvol_engine.bases.splines.level import LevelValue
from dualvol_engine.bases.splines.one_factor import OneFactorSplines
from dualvol_engine.duals.basket.dual import SteeredSearch
from dualvol_engine.duals.cells.dual import CellProgramme
from dualvol_engine.duals.dispersion import DispersionSearch
from dualvol_engine.duals.dual import Dual
from dualvol_engine.duals.recursion import Recursion
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.martingales.basket.martingale import BasketMartingale
from dualvol_engine.martingales.cubature.martingale import LatticeMartingale, StarMartingale
from dualvol_engine.martingales.dispersion import DispersionMartingale
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.martingales.one_factor import OneFactorMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.pieces import Curve
from dualvol_engine.policies.basket.policy import SweepPolicy
from dualvol_engine.policies.dispersion import DispersionPolicy
from dualvol_engine.policies.log_prices import AscentPolicy, FixedPolicy, HamiltonianPolicy
from dualvol_engine.policies.one_factor import FrontierPolicy
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.basket.process import BasketProcess
from dualvol_engine.processes.dispersion import DispersionProcess
from dualvol_engine.processes.log_prices.process import LogPriceProcess
from dualvol_engine.processes.one_factor.process import OneFactorProcess
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.schemes.pilot import piloted
from dualvol_engine.schemes.recipe import Recipe, Sizes
from dualvol_engine.schemes.sizes import basket, dispersion, log_prices, running
from dualvol_engine.schemes.sizes.rows import Asked, with_credit
from dualvol_engine.schemes.stepped import regressed
from dualvol_engine.schemes.trade_scheme import TradeScheme
from dualvol_engine.steps.trade import TradeStepper
from dualvol_engine.trades.needs import Part, first_supported, unmet
from dualvol_engine.trades.shape import check_shape
from dualvol_engine.trades.trade import Trade

_OFFSET_PATHS = 1024  # that train the value of a simpler trade, which need not be accurate


class UnsupportedTradeError(ValueError):
    """No route's parts support it."""


@dataclass(frozen=True)
class Route:
    """Of the policies and of the duals, a trade gets the first that supports it."""

    name: str
    process: Part[MarketProcess]
    basis: Part[Basis]
    martingale: Part[Martingale]
    policies: Sequence[Part[Policy]]
    duals: Sequence[Part[Dual]]
    sizes: Callable[[Trade, Asked], Sizes]

    def unmet(self, trade: Trade) -> list[str]:
        """What the first of its parts that does not support the trade needs."""
        for choice in ([self.process], [self.basis], [self.martingale], self.policies, self.duals):
            if first_supported(choice, trade) is None:
                return unmet(choice[-1], trade)
        return []

    def build(
        self, trade: Trade, times: Floats, design: Design, knots: int | None, degree: int | None
    ) -> TradeScheme:
        policy = first_supported(self.policies, trade)
        dual = first_supported(self.duals, trade)
        if policy is None or dual is None or self.unmet(trade):
            raise UnsupportedTradeError(_needs(self, trade))
        process = self.process(trade, times)
        basis = self.basis(process, Settings(design, knots, degree, solve=_solve))
        stepper = self._stepper(policy, basis, process)
        stepper_on = partial(self._stepper_on, policy, basis, trade)
        return TradeScheme(stepper, basis, dual(stepper, basis), design, stepper_on)

    def _stepper(self, policy: Part[Policy], basis: Basis, process: MarketProcess) -> TradeStepper:
        martingale = self.martingale(process, basis)
        return TradeStepper(process, martingale, policy(martingale))

    def _stepper_on(
        self, policy: Part[Policy], basis: Basis, trade: Trade, times: Floats
    ) -> TradeStepper:
        return self._stepper(policy, basis, self.process(trade, times))

    def recipe(self, trade: Trade, asked: Asked) -> Recipe[TradeScheme]:
        def sizes_for(asked: Asked) -> Sizes:
            return with_credit(trade, self.sizes(trade, asked))

        def recipe_for(sizes: Sizes) -> Recipe[TradeScheme]:
            knots = sizes.knots or asked.knots
            build = partial(self.build, trade, knots=knots, degree=sizes.degree)
            return Recipe(build=build, **vars(sizes))

        def pilot() -> Recipe[TradeScheme]:
            return recipe_for(piloted(trade, asked, sizes_for, partial(self.build, trade)))

        own = recipe_for(sizes_for(asked))
        return replace(own, pilot=pilot) if own.finer else own


_BY_CUBATURE = FixedPolicy, HamiltonianPolicy, AscentPolicy

# A trade takes the first route whose parts all support it.
ROUTES = [
    Route(
        name="one factor",
        process=OneFactorProcess,
        basis=OneFactorSplines,
        martingale=OneFactorMartingale,
        policies=[FrontierPolicy],
        duals=[Recursion, CellProgramme, LocalSearch],
        sizes=running.with_listed_states,
    ),
    Route(
        name="one factor with a running state",
        process=OneFactorProcess,
        basis=RunningSplines,
        martingale=OneFactorMartingale,
        policies=[FrontierPolicy],
        duals=[Recursion, LocalSearch],
        sizes=running.on_one_factor,
    ),
    Route(
        name="basket",
        process=BasketProcess,
        basis=BasketSplines,
        martingale=BasketMartingale,
        policies=[SweepPolicy],
        duals=[Recursion, SteeredSearch],
        sizes=basket.sizes,
    ),
    Route(
        name="basket with a running state",
        process=BasketProcess,
        basis=RunningBasketSplines,
        martingale=BasketMartingale,
        policies=[SweepPolicy],
        duals=[Recursion, SteeredSearch],
        sizes=basket.with_a_running_state,
    ),
    Route(
        name="dispersion",
        process=DispersionProcess,
        basis=DispersionBasis,
        martingale=DispersionMartingale,
        policies=[DispersionPolicy],
        duals=[Recursion, DispersionSearch],
        sizes=dispersion.sizes,
    ),
    Route(
        name="grid",
        process=LogPriceProcess,
        basis=GridBasis,
        martingale=LatticeMartingale,
        policies=_BY_CUBATURE,
        duals=[Recursion, LocalSearch],
        sizes=log_prices.on_a_grid,
    ),
    Route(
        name="products",
        process=LogPriceProcess,
        basis=ProductBasis,
        martingale=StarMartingale,
        policies=_BY_CUBATURE,
        duals=[Recursion, LocalSearch],
        sizes=log_prices.by_regression,
    ),
    Route(
        name="features",
        process=LogPriceProcess,
        basis=FeatureBasis,
        martingale=StarMartingale,
        policies=_BY_CUBATURE,
        duals=[Recursion, LocalSearch],
        sizes=log_prices.by_regression,
    ),
]


def route_for(trade: Trade) -> Route:
    for route in ROUTES:
        if not route.unmet(trade):
            return route
    raise UnsupportedTradeError("; ".join(_needs(each, trade) for each in (ROUTES[0], ROUTES[-1])))


def tight_recipe(trade: Trade, asked: Asked | None = None) -> Recipe[TradeScheme]:
    check_shape(trade)
    trade = trade.described_within_reach()
    return route_for(trade).recipe(trade, asked or Asked())


def _needs(route: Route, trade: Trade) -> str:
    return f"the route {route.name!r} needs {' and '.join(route.unmet(trade))}"


def _solve(trade: Trade, times: Floats, knots: int) -> list[Curve]:
    scheme = route_for(trade).build(trade, times, Design(), knots, degree=None)
    coefficients = regressed(scheme, [scheme.simulate(np.random.default_rng(0), _OFFSET_PATHS)])
    return [each.curve for each in cast(list[LevelValue], scheme.value_functions(coefficients))]
