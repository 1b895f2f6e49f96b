"""A book's legs at a reference volatility. That is most of its value, and has all its kinks."""

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.bases.dispersion.kernels import Legs
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.dispersion import DispersionProcess

_LEAST_STRIKE = 1e-200  # stands for a strike of zero or less, which is always passed


class Reference:
    """Tables are (date, coordinate), and add up from today. A basket has today's weights."""

    def __init__(self, process: DispersionProcess, design: Design) -> None:
        self.process = process
        self.growths = design.keep("reference_growths", self._growths)
        self.variances = design.keep("reference_variances", lambda: self.variances_at(0.5))
        self.coordinates = np.array([coordinate for coordinate, _ in process.places])
        self.scales = np.array([scale for _, scale in process.places])
        maturities = [each.maturity for each in process.vanillas]
        self.dates = np.abs(process.times[:, None] - maturities).argmin(axis=0)
        legs = [each.leg for each in process.vanillas]
        self.strikes = np.array([leg.strike for leg in legs]) / self.scales
        discounts = process.schedule.discounts[self.dates]
        self.below, self.above = (
            discounts * np.array([leg.line(0.0, above) for leg in legs]).T
            for above in (False, True)
        )

    def _growths(self) -> Floats:
        process = self.process
        growth = np.vstack([np.ones(process.assets), np.cumprod(process.growth, axis=0)])
        logs = process.coordinates(process.spot * growth).T
        return np.asarray(logs - logs[0])

    def variances_at(self, share: float) -> Floats:
        """With every volatility that share of the way up its band, and the correlation too."""
        process = self.process
        scenario = {0.0: process.correlations[0], 1.0: process.correlations[-1]}
        correlation = scenario.get(share, process.overall.correlation)
        sigma = np.array([p.vol_min + share * (p.vol_max - p.vol_min) for p in process.periods])
        risks = sigma[:, None] * process.shares(process.spot[None])[..., 0]
        rates = np.hstack([sigma**2, np.maximum(np.sum(risks * correlation.times(risks), 2), 0)])
        return np.pad(np.cumsum(rates * process.lengths[:, None], axis=0), [(1, 0), (0, 0)])

    def dividends_ahead(self, date: int) -> Floats:
        """(leg,): what those from the date on take off its level when it pays."""
        process = self.process
        taken = np.zeros(len(self.dates))
        at_the_end = self.growths[self.dates, self.coordinates]
        for paid, amounts in process.schedule.dividends.items():
            drops = np.append(amounts, process.baskets @ amounts)[self.coordinates]
            growth = np.exp(at_the_end - self.growths[paid, self.coordinates])
            taken += drops * growth * (date <= paid) * (paid <= self.dates)
        return taken

    def legs(self, date: int, with_cash: bool) -> Legs:
        """Those that are still to pay, and if `with_cash` those that pay on the date."""
        dividends = self.dividends_ahead(date)
        strikes = np.maximum(self.strikes + dividends, _LEAST_STRIKE)
        slopes = self.below[1] * self.scales
        kinks = self.above[1] * self.scales - slopes
        at_the_end = self.dates, self.coordinates
        legs = Legs(
            coordinates=self.coordinates,
            growths=self.growths[at_the_end] - self.growths[date, self.coordinates],
            variances=self.variances[at_the_end] - self.variances[date, self.coordinates],
            log_strikes=np.log(strikes),
            levels=self.below[0] - slopes * dividends,
            slopes=slopes,
            jumps=self.above[0] - self.below[0] + kinks * (strikes - dividends),
            kinks=kinks,
        )
        return Legs._make(each[self.dates >= date + (not with_cash)] for each in legs)
