"""Which of the engine's recipes prices a problem, and what each method refuses."""

import math

from dualvol.errors import InputError
from dualvol.problem.problem import Problem
from dualvol.problem.to_engine import loss_rate_of, to_engine
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.paper.recipe import paper_credit_recipe, paper_recipe
from dualvol_engine.recipe import Recipe
from dualvol_engine.scheme import Scheme
from dualvol_engine.tight import tight_recipe

_PAPER_ASSETS = 10
_PAPER_MONOMIALS = 1000
_PAPER_COORDINATES = 400


def choose_recipe(problem: Problem) -> Recipe[Scheme]:
    (market, claim), solver = to_engine(problem), problem._solver
    if solver.method == "paper":
        return _paper(problem, market, claim)
    return tight_recipe(
        market, claim, solver.knots, loss_rate_of(problem), solver.degree, solver.training_paths
    )


def _paper(problem: Problem, market: Market, claim: Claim) -> Recipe[Scheme]:
    solver, loss_rate = problem._solver, loss_rate_of(problem)
    if not problem._contract.plain_european or claim.underlying in ("max", "min"):
        _refuse("takes only legs on the final level of a basket, geometric basket or outperformer")
    if loss_rate > 0:
        if market.uncertain:
            _refuse("bounds CVA only for a certain volatility and correlation")
        return paper_credit_recipe(
            market, claim, loss_rate, solver.hedge or "regressed", solver.knots
        )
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
    return paper_recipe(market, claim, solver.degree, solver.search == "thorough")


def _refuse(cause: str) -> None:
    raise InputError(f"solver.method: 'paper' {cause}; use 'tight'")
