"""The basis for a contract where nothing more is known of its value's form."""

import itertools

import numpy as np

from dualvol_engine.bases.basis import Settings
from dualvol_engine.bases.features.basis import ContinuationBasis
from dualvol_engine.bases.features.slotted import Slotted
from dualvol_engine.bases.features.spaces import FunctionSpace, spaces_for
from dualvol_engine.bases.running.charts import chart_for
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.log_prices.process import LogPriceProcess
from dualvol_engine.processes.motion import Motion

_PILOT_PATHS = 4096


class FeatureBasis(ContinuationBasis):
    """Splines or polynomials in the contract's own features, or else in its underlying and what
    else its value depends on."""

    def __init__(self, process: LogPriceProcess, settings: Settings) -> None:
        self.contract = process.trade.contract
        self.chart = None
        if self.contract.core.statistic is not None:
            self.chart = chart_for(process.schedule, _drift_of(process))
        super().__init__(process, settings)

    def spaces_for(self, settings: Settings) -> list[FunctionSpace]:
        pilot = enumerate(self.wide_paths(np.random.default_rng(0), _PILOT_PATHS))
        samples = itertools.starmap(self._within_a_slot, pilot)
        spaces = spaces_for(settings.design, samples, settings.knots)
        return list(map(Slotted, spaces, self.slots)) if self.slots else spaces

    def features(self, date: int, states: Floats) -> Floats:
        own = self._within_a_slot(date, states)
        return np.hstack([own, states[:, self.process.assets :]]) if self.slots else own

    def _within_a_slot(self, date: int, states: Floats) -> Floats:
        contract = self.contract
        logs, running = np.hsplit(states, [self.process.assets])
        if (own := contract.core.features(logs, running)) is not None:
            return own
        levels = contract.underlying.level(np.exp(logs))
        prices = [logs] * contract.reads_assets  # which hedges on single assets need
        if self.chart is not None:
            shift, scale, z = self.chart.coordinates(self.schedule.time(date + 1), running)
            return np.column_stack([shift + scale * levels, z, *prices])
        if running.size and not self.slots:
            return np.column_stack([levels, running, *prices])
        if contract.reads_assets:
            return logs
        if contract.in_first_asset:
            return np.column_stack([np.log(levels), logs[:, 0]])
        ahead = [amounts for later, amounts in self.schedule.dividends.items() if later > date]
        if not ahead:
            return np.log(levels)[:, None]
        lost = np.minimum(np.sum(ahead, axis=0) * np.exp(-logs), 1)  # each price's share
        return np.column_stack([np.log(levels), lost @ contract.underlying.weights])


def _drift_of(process: LogPriceProcess) -> Motion:
    """A chart needs only how the underlying's forward grows."""
    times = process.times
    prices = np.array([process.spot * process.trade.market.growth(0, time) for time in times])
    forwards = process.trade.contract.underlying.level(prices)
    growth = np.diff(np.log(forwards if forwards.min() > 0 else 1 + 0 * times)) / np.diff(times)
    return Motion(
        times=times,
        start=forwards[0],
        lognormal=True,
        growth=growth,
        growth_range=0 * growth,
        vol_low=0 * growth,
        vol_high=0 * growth,
        drops=0 * times,
    )
