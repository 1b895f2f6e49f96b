"""The passes that simulate a whole book: for each trade's value, and for its scenarios."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import xarray as xr

from dualvol.books.plan import BookPlan, Part
from dualvol.passes.job import Job
from dualvol.passes.runner import Runner
from dualvol.planning.plan import Grid
from dualvol.planning.scenarios import ScenarioPlan
from dualvol.problem.contract import TradeSpec
from dualvol.problem.spec import PricingSpec
from dualvol.problem.to_engine import market_of, members_of
from dualvol.results.dataset import labels
from dualvol.results.scenarios import fixed_part
from dualvol_engine.books.joint import Group, Joint
from dualvol_engine.books.parts import FittedPart
from dualvol_engine.books.scenarios import BookScenarios
from dualvol_engine.books.shares import trade_payoffs
from dualvol_engine.contracts.book import Book
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.recipe import Paths
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.schemes.trade_scheme import TradeScheme

BLOCK = 1024  # paths: each half fits the other's hedges, of up to seven amounts
_PATHS = 2048, 16384  # the fewest and the most; a call's value is then known to 0.3% or 0.1%
_COLUMN_PATHS = 2**19  # paths times trades and assets, which take about five seconds
_PER_POLICY_PATH = 8  # if the user sets those: they have a far better control variate
_WORKER_BYTES = 1_000_000_000
_STEP_SECONDS = 3e-7  # roughly, for each asset

Fit = Callable[[Part], tuple[Scheme, Floats]]


@dataclass(frozen=True)
class SharesJob(Job):
    joint: Joint = field(kw_only=True)


def simulated_trades(plan: BookPlan) -> list[TradeSpec]:
    return [trade for group in plan.groups for trade in group.trades]


def joint_of(spec: PricingSpec, plan: BookPlan, fit: Fit) -> Joint | None:
    """None if there is nothing to simulate."""
    if not (trades := simulated_trades(plan)):
        return None
    book = Book(members_of(spec, trades), spec.market.spot)
    places = {trade.name: at for at, trade in enumerate(trades)}

    def fitted(part: Part) -> FittedPart:
        scheme, coefficients = fit(part)
        assert isinstance(scheme, TradeScheme)
        holders = [(places[t.name], t.quantity) for t in part.trades if t.may_be_exercised]
        assets = np.array(part.run.assets)
        return FittedPart(scheme, coefficients, assets, part.run.quantity, tuple(holders))

    groups = [Group(np.array(g.assets), list(map(fitted, g.parts))) for g in plan.groups]
    return Joint(market_of(spec.market).until(book.maturity), book, groups)


def joint_plan(spec: PricingSpec, joint: Joint, paths: int) -> ScenarioPlan:
    """It has only what those passes read."""
    scheme = cast(Scheme, BookScenarios(joint))
    sizes = Paths(BLOCK, BLOCK)
    return ScenarioPlan(
        grids=(Grid(scheme, np.arange(len(joint.times))),),
        sign=spec.sign,
        seed=spec.solver.seed,
        training=sizes,
        policy=sizes,
        dual=sizes,
        knots=None,
        degree=None,
        audited=0,
        worker_bytes=_WORKER_BYTES,
        step_seconds=_STEP_SECONDS * spec.market.assets,
        scenarios=paths,
        assets=spec.market.assets,
    )


def share_blocks(spec: PricingSpec, joint: Joint) -> int:
    columns = len(joint.book.members) + spec.market.assets
    usual = np.clip(_COLUMN_PATHS // columns, *_PATHS)
    return -(-int(_PER_POLICY_PATH * (spec.solver.policy_paths or 0) or usual) // BLOCK)


def sample_payoffs(runner: Runner, blocks: int) -> Floats:
    """(path, trade)."""
    with runner.progress.phase("shares", blocks):
        places = enumerate(runner.dealt(blocks))
        tasks = [runner.add(shares_block, (b,), b, place=place) for b, place in places]
        return np.vstack(runner.run(tasks))


def shares_block(job: SharesJob, block: int) -> Floats:
    return trade_payoffs(job.joint, generator(job.plan.seed, Stream.SHARES, block), BLOCK)


def scenario_labels(spec: PricingSpec, plan: BookPlan, scheme: Scheme) -> xr.Dataset:
    left_out = [*plan.expiring, *plan.loose, *spec.hedges]
    notes = [_LEFT_OUT] * bool(left_out)
    names = [each.name for each in simulated_trades(plan)]
    return fixed_part(spec, scheme.scenario_frame(), notes).assign_coords(trade=labels(names))


_LEFT_OUT = (
    "The cash and the payoffs leave out hedges, trades that expire today, and those that are only "
    "bounded by their own bid and ask."
)
