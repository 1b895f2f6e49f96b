"""The paper's settings."""

import dataclasses
import math
from functools import partial

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.paper.credit import PaperCredit
from dualvol_engine.paper.scheme import PaperScheme
from dualvol_engine.recipe import Paths, Recipe
from dualvol_engine.scheme import Scheme
from dualvol_engine.tight import tight_recipe


def _even_times(maturity: float, steps: int) -> Floats:
    return np.linspace(0, maturity, steps + 1)


def paper_recipe(
    market: Market, claim: Claim, degree: int | None, thorough: bool
) -> Recipe[Scheme]:
    degree = degree or (5 if market.assets == 1 else 2)
    return Recipe(
        partial(PaperScheme, market, claim, degree=degree, thorough=thorough),
        partial(_even_times, claim.maturity),
        steps=8,
        loses_to_grid=False,
        state_size=2 * market.assets,
        date_bytes=8 * math.comb(market.assets + degree, degree) ** 2,
        training=Paths(2**15, 2**13),
        policy=Paths(2**15, 2**12),
        dual=Paths(2**12, 2**9),
        audited=4,
    )


def paper_credit_recipe(
    market: Market, claim: Claim, loss_rate: float, hedge: str, knots: int | None
) -> Recipe[Scheme]:
    riskless = tight_recipe(market, claim, knots)
    return dataclasses.replace(
        riskless,
        build=lambda times, design: PaperCredit(riskless.build(times, design), loss_rate, hedge),
        grid=partial(_even_times, claim.maturity),
        steps=100,
        policy=Paths(8192, 2048),
        dual=Paths(8192, 2048),
    )
