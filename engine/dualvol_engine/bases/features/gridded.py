"""The basis of a grid in two or three log prices."""

from functools import partial

import numpy as np

from dualvol_engine.bases.basis import Settings, Targets
from dualvol_engine.bases.features.basis import ContinuationBasis
from dualvol_engine.bases.features.cliffs import Cliff, cliff_row, cliffs_in
from dualvol_engine.bases.features.grid import Grid
from dualvol_engine.bases.features.nodes import grid_nodes
from dualvol_engine.bases.features.rainbow import sloping_range
from dualvol_engine.bases.features.spaces import FunctionSpace
from dualvol_engine.bases.slots import Slots
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.trades.needs import FEW_STATES, Need
from dualvol_engine.trades.trade import Trade


def _suits_a_grid(trade: Trade) -> bool:
    """A grid follows strikes and barriers well, and the crease where the lead changes poorly. That
    runs wherever the payoff slopes, and the basis of products has it built in. Only a grid follows
    hedges on single assets."""
    contract = trade.contract
    if contract.reads_assets or not contract.underlying.is_rainbow:
        return contract.reads_assets and contract.hedged
    if not FEW_STATES.holds(trade):
        return False
    level_below, level_above = np.isfinite(sloping_range(contract))
    return bool(level_above and (level_below or contract.jumps))


class GridBasis(ContinuationBasis):
    """It interpolates at its own points. The training states only measure its error."""

    fits_images = True
    needs = (
        Need("two or three assets", lambda trade: trade.market.assets in (2, 3)),
        FEW_STATES,
        Need("a bounded best-of or worst-of, or hedges on single assets", _suits_a_grid),
    )

    def spaces_for(self, settings: Settings) -> list[FunctionSpace]:
        most = max(settings.knots or 0, 4)  # a cubic needs four
        dates = range(self.process.steps)
        rows = settings.design.keep_rows(
            "grid_nodes", lambda: (grid_nodes(self.schedule, date, most) for date in dates)
        )
        self.grids = [
            Grid(row.reshape(self.process.assets, -1), slots)
            for row, slots in zip(rows, self.slots or [Slots(np.zeros(0))] * len(rows), strict=True)
        ]
        self.cliffs: list[list[Cliff]] = [[] for _ in dates]
        if self.schedule.contract.watches:
            rows = settings.design.keep_rows(
                "cliffs", lambda: map(partial(cliff_row, self.schedule), dates, self.slots)
            )
            self.cliffs = list(map(cliffs_in, rows, [self.process.assets] * len(rows), self.slots))
        return list(self.grids)

    def known(self, date: int, states: Floats) -> Floats | float:
        return sum(cliff(self.slots[date], states) for cliff in self.cliffs[date])

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        states = np.vstack([self.grids[date].points(), states])
        return super().equations(date, states, targets, next_coefficients)
