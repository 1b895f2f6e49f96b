"""Which of the engine's recipes prices a problem, and what each method refuses."""

import math

from dualvol.errors import InputError
from dualvol.problem.spec import PricingSpec
from dualvol.problem.to_engine import to_engine
from dualvol_engine.reference.paper.recipe import paper_credit_recipe, paper_recipe
from dualvol_engine.schemes.recipe import Recipe
from dualvol_engine.schemes.routes import UnsupportedTradeError, tight_recipe
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.schemes.sizes.rows import Asked
from dualvol_engine.trades.trade import Trade

_PAPER_ASSETS = 10
_PAPER_MONOMIALS = 1000
_PAPER_COORDINATES = 400


def choose_recipe(spec: PricingSpec) -> Recipe[Scheme]:
    trade = to_engine(spec)
    solver = spec.solver
    if spec.hedges and solver.method != "tight":
        raise InputError(f"solver.method: hedges need 'tight', not {solver.method!r}")
    if solver.method == "paper":
        return _paper(spec, trade)
    asked = Asked(
        knots=solver.knots, degree=solver.degree, training=solver.training_paths, steps=solver.steps
    )
    try:
        return tight_recipe(trade, asked)
    except UnsupportedTradeError as error:
        key = "hedges" if spec.hedges else "contract"
        raise InputError(f"{key}: no method can price this trade: {error}") from None


def _paper(spec: PricingSpec, trade: Trade) -> Recipe[Scheme]:
    solver = spec.solver
    market = trade.market
    if not spec.contract.plain_european or trade.contract.underlying.is_rainbow:
        _refuse("takes only legs on the final level of a basket, geometric basket or outperformer")
    if len(market.breakpoints):
        _refuse("takes no cash dividends, and no rate, yield or band that changes with time")
    if trade.loss_rate > 0:
        if trade.overall.uncertain:
            _refuse("bounds CVA only for a certain volatility and correlation")
        return paper_credit_recipe(trade, solver.hedge or "regressed", solver.knots)
    if not market.lognormal:
        _refuse("needs lognormal dynamics, except for CVA")
    if market.assets > _PAPER_ASSETS:
        _refuse(f"regresses every entry of gamma, so it takes at most {_PAPER_ASSETS} assets")
    if math.comb(market.assets + (solver.degree or 2), market.assets) > _PAPER_MONOMIALS:
        raise InputError(f"solver.degree: gives more than {_PAPER_MONOMIALS:,} monomials")
    if market.assets * (solver.steps or 1) > _PAPER_COORDINATES:
        raise InputError(
            f"solver.steps: the polytope takes at most {_PAPER_COORDINATES} steps x assets"
        )
    return paper_recipe(trade, solver.degree, solver.search == "thorough")


def _refuse(cause: str) -> None:
    raise InputError(f"solver.method: 'paper' {cause}; use 'tight'")
