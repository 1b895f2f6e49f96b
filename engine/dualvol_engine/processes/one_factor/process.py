"""An underlying that is a Markov state by itself."""

import numpy as np

from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.market.chosen import Chosen, always
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.diffusion import Diffusion, floored
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.motion import Motion
from dualvol_engine.processes.one_factor.frontier import Frontiers
from dualvol_engine.processes.one_factor.law import moves_on
from dualvol_engine.processes.one_factor.reduction import reduce_trade
from dualvol_engine.processes.process import MarketProcess, Shocks, with_running_state
from dualvol_engine.trades.needs import Need
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.trade import Trade

_CANDIDATES = 4  # volatilities, across the band, that a search tries
_ITSELF = Underlying("basket", np.ones(1))
_ALONE = Correlation.constant(1, 0.0)


def frontiers_of(trade: Trade) -> Frontiers:
    reduction = reduce_trade(trade)
    assert reduction is not None
    return Frontiers(reduction)


class OneFactorProcess(MarketProcess):
    """Simulates the underlying alone, so a step costs the same for any number of assets.

    A choice is an index into its step's frontier.
    """

    needs = (Need("an underlying that is a Markov state by itself", reduce_trade),)
    factor_names = ("underlying",)
    fence_shares = np.ones(1)
    driver = np.ones(1)

    def __init__(self, trade: Trade, times: Floats) -> None:
        frontiers = trade.once(frontiers_of)
        self.reduction = reduction = frontiers.reduction
        super().__init__(Schedule(trade, times, np.array([reduction.discount(t) for t in times])))
        self.frontiers = [frontiers.of(period) for period in self.periods]
        self.carries = np.array([reduction.carry(period) for period in self.periods])
        rates = [each.rates for each in self.frontiers]
        self.moves = moves_on(times, self.carries, rates, trade.market.lognormal)
        drops = np.zeros(len(times))
        for date, amounts in self.schedule.dividends.items():
            drops[date] = reduction.drop(amounts)
        vols = self.moves.vols
        self.motion = Motion(
            times=times,
            start=float(reduction.underlying(self.spot)),
            lognormal=trade.market.lognormal,
            growth=self.moves.growth[np.arange(len(vols)), vols.argmin(axis=1)],
            growth_range=np.ptp(self.moves.growth, axis=1),
            vol_low=vols.min(axis=1),
            vol_high=vols.max(axis=1),
            drops=drops,
        )
        count = 0 if self.uncontrolled else _CANDIDATES
        aims = np.linspace(self.motion.vol_low, self.motion.vol_high, count, axis=1)
        self._candidates = np.abs(vols[..., None] - aims[:, None]).argmin(axis=1).astype(float)

    def factors_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        units = np.ones(len(spots))
        if self.reduction.in_first_asset:  # values are for the first asset at its forward
            units = spots[:, 0] / (self.spot * self.trade.market.growth(0, self.times[date]))[0]
        return self.reduction.underlying(spots)[:, None], units

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return ex_dividend(factors, self.motion.drops[date], self.moves.lognormal)

    def level(self, date: int, states: Floats) -> Floats:
        return np.ascontiguousarray(states[:, 0])

    def step(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Floats:
        means = states[:, None, :1] * self._growth(date, choices)
        deviations = self._deviations(date, choices)
        if self.moves.lognormal:
            after = means * np.exp(deviations * (noise[:, None] - deviations / 2))
        else:
            after = means + deviations * noise[:, None]
        return with_running_state(after, states)

    def innovations(
        self, date: int, factors: Floats, choices: Choices, after: Floats
    ) -> tuple[Floats, Floats]:
        means = factors * self._growth(date, choices)
        return means, after - means

    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks:
        deviations = self._deviations(date, choices)
        return Shocks(deviations * noise, deviations**2)

    def reported(self, date: int, choices: Choices) -> Floats:
        return self.frontiers[date].volatilities.take(choices[..., 0].astype(int), 0, mode="clip")

    def correlation(self, date: int, choices: Choices) -> Chosen:
        return self.frontiers[date].correlation(choices[:, 0].astype(np.int64))

    @property
    def watched(self) -> Underlying:
        return _ITSELF

    def diffusion(self, date: int, choices: Choices) -> Diffusion:
        deviations = floored(self._deviations(date, choices))
        alone = always(_ALONE, len(choices))
        return Diffusion(self._growth(date, choices), deviations, alone, self.moves.lognormal)

    def middle_diffusion(self, date: int, paths: int) -> Diffusion:
        vols = self.moves.vols[date]
        middle = np.abs(vols - (vols.min() + vols.max()) / 2).argmin()
        return self.diffusion(date, np.full((paths, 1), float(middle)))

    def candidates(self, date: int, noise: Floats, chosen: Choices) -> Choices:
        return np.hstack([chosen, np.tile(self._candidates[date], (len(chosen), 1))])[..., None]

    def perturbed(self, date: int, rng: np.random.Generator, chosen: Choices) -> Choices:
        drawn = rng.integers(len(self.frontiers[date].rates), size=chosen.shape[1:])
        return np.zeros_like(chosen) + drawn

    def _growth(self, date: int, choices: Choices) -> Floats:
        factors = np.exp(self.moves.growth[date] * self.moves.lengths[date])
        return np.asarray(factors[choices.astype(np.int64)])

    def _deviations(self, date: int, choices: Choices) -> Floats:
        return np.asarray(self.moves.roots[date] * self.moves.vols[date, choices.astype(np.int64)])
