"""The paper's settings."""

import dataclasses
import math
from functools import partial

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.reference.paper.credit import PaperCredit
from dualvol_engine.reference.paper.scheme import PaperScheme
from dualvol_engine.schemes.recipe import Paths, Recipe
from dualvol_engine.schemes.routes import tight_recipe
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.schemes.sizes.rows import Asked
from dualvol_engine.trades.trade import Trade


def _even_times(maturity: float, steps: int) -> Floats:
    return np.linspace(0, maturity, steps + 1)


def paper_recipe(trade: Trade, degree: int | None, thorough: bool) -> Recipe[Scheme]:
    market = trade.market
    degree = degree or (5 if market.assets == 1 else 2)
    return Recipe(
        build=partial(PaperScheme, trade, degree=degree, thorough=thorough),
        grid=partial(_even_times, trade.contract.maturity),
        steps=8,
        time_step_bias=False,
        state_size=2 * market.assets,
        date_bytes=8 * math.comb(market.assets + degree, degree) ** 2,
        training=Paths(2**15, 2**13),
        policy=Paths(2**15, 2**12),
        dual=Paths(2**12, 2**9),
        audited=4,
    )


def paper_credit_recipe(trade: Trade, hedge: str, knots: int | None) -> Recipe[Scheme]:
    risky = tight_recipe(trade, Asked(knots=knots))
    return dataclasses.replace(
        risky,
        build=lambda times, design: PaperCredit(risky.build(times, design), hedge),
        grid=partial(_even_times, trade.contract.maturity),
        steps=100,
        time_step_bias=False,
        policy=Paths(8192, 2048),
        dual=Paths(8192, 2048),
    )
