"""Simulates a whole book. Every control is feasible, so what it earns bounds the book's price.

A group of one part follows that part's policy. Where several parts share an asset, its volatility
goes by the sum of their gammas, and the first part chooses the correlation if it has all the
group's assets.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from dualvol_engine.books.parts import Answer, FittedPart, Follower
from dualvol_engine.contracts.contract import Prices
from dualvol_engine.contracts.members import WithMembers, merged_dates
from dualvol_engine.market.market import Market, Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.noise import normals
from dualvol_engine.trades.time_grid import periods_of
from dualvol_engine.trades.trade import Trade

_FEWEST_STEPS = 128  # that are kept of several parts' grids
_ROUNDING = 1e-9  # of the maturity: a step must be longer


@dataclass(frozen=True)
class Group:
    assets: Ints
    parts: Sequence[FittedPart]


@dataclass(frozen=True)
class Moment:
    """One date on some paths. Amounts are in today's money."""

    date: int
    prices: Floats  # (n, asset), after any dividend
    paid: dict[int, Floats]  # by member
    live: Floats  # (n, member): 1 if it has more to pay
    value: Floats  # of what is left, by the parts' fits
    volatilities: Floats | None = None  # for the step that follows, if one does
    innovations: Floats | None = None  # the next prices, less their means


class Joint:
    def __init__(self, market: Market, book: WithMembers, groups: Sequence[Group]) -> None:
        self.market = market
        self.book = book
        self.groups = groups
        self.times = _times(Trade(market, book), [p for each in groups for p in each.parts])
        self.periods = market.steps(self.times)
        self.dividends = market.dividends_on(self.times)
        self.discounts = np.array([market.discount(time) for time in self.times])

    def moments(self, rng: np.random.Generator, paths: int) -> Iterator[Moment]:
        book = self.book
        followers = [[Follower(part, paths) for part in each.parts] for each in self.groups]
        before = np.tile(self.market.spot, (paths, 1))
        state = np.tile(book.initial, (paths, 1))
        live = np.ones((paths, len(book.members)))
        for date, time in enumerate(self.times.tolist()):
            prices = before
            if date in self.dividends:
                prices = ex_dividend(before, self.dividends[date], self.market.lognormal)
            paid = {}
            seen = Prices(book.underlying.level(prices), prices)
            for at, cash in book.payments(time, seen, state):
                paid[at] = self.discounts[date] * cash * live[:, at]
                has_more = book.date_of(book.members[at].contract.maturity) > time
                live[:, at] *= book.is_live(at, state) * has_more
            answers = [
                {
                    each: each.answer(time, before, prices, with_gammas=len(own) > 1)
                    for each in own
                    if not each.has_matured(time)
                }
                for own in followers
            ]
            value = np.zeros(paths)
            for follower, answer in (pair for own in answers for pair in own.items()):
                value += answer.value
                for at, quantity in follower.part.holders:
                    pays = quantity * answer.exercise_pays
                    paid[at] = np.where(answer.exercised, pays, paid.get(at, 0.0))
                    live[answer.exercised, at] = 0
            if date == len(self.periods):
                yield Moment(date, prices, paid, live, 0 * value)
                return
            sigma = _volatilities(self.periods[date], self.groups, answers, paths)
            means, before = self._moved(date, prices, sigma, self._normals(rng, answers, paths))
            yield Moment(date, prices, paid, live, value, sigma, before - means)

    def _normals(
        self, rng: np.random.Generator, answers: list[dict[Follower, Answer]], paths: int
    ) -> Floats:
        """(n, asset). A group that chooses its own correlation takes the assets' noise at the
        centre of the range, and correlates it afresh."""
        market = self.market
        if market.correlation_range is None:
            return market.correlation.mix(normals(rng, paths, market.assets))
        independent = normals(rng, paths, 2, market.assets)
        mixed = market.correlation.mix(independent)
        for group, own in zip(self.groups, answers, strict=True):
            whole = (each for each in own if sorted(each.part.assets) == list(group.assets))
            if len(group.assets) == 1 or (lead := next(whole, None)) is None:
                continue
            assets = lead.part.assets
            fresh = independent
            if len(assets) < market.assets:
                block = market.correlation_range.centre[np.ix_(assets, assets)]
                variances, axes = np.linalg.eigh(block)
                fresh = mixed[..., assets] @ (axes / np.sqrt(variances)) @ axes.T
            mixed[:, 0, assets] = own[lead].correlation.mix(fresh)
        return mixed[:, 0]

    def _moved(
        self, date: int, prices: Floats, sigma: Floats, shocks: Floats
    ) -> tuple[Floats, Floats]:
        """The next prices' means, and those prices."""
        length = self.times[date + 1] - self.times[date]
        carry = self.periods[date].carry
        means = prices * np.exp(carry * length)
        if not self.market.lognormal:
            return means, means + sigma * np.sqrt(length * exprel(2 * carry * length)) * shocks
        deviations = sigma * np.sqrt(length)
        return means, means * np.exp(deviations * (shocks - deviations / 2))


def _volatilities(
    period: Period, groups: Sequence[Group], answers: list[dict[Follower, Answer]], paths: int
) -> Floats:
    """(n, asset). One that no part depends on is in the middle of its band."""
    sigma = np.tile(period.vol_mid, (paths, 1))
    gammas = np.zeros_like(sigma)
    sharing = np.zeros(sigma.shape, int)
    for group, own in zip(groups, answers, strict=True):
        for follower, answer in own.items():
            assets = follower.part.assets
            cares = follower.live[:, None] & np.isin(assets, group.assets)
            if answer.gammas is not None:
                cares &= answer.gammas != 0
                sharing[:, assets] += cares
                gammas[:, assets] += answer.gammas
            sigma[:, assets] = np.where(cares, answer.volatilities, sigma[:, assets])
    sigma = np.where(sharing > 1, np.where(gammas > 0, period.vol_max, period.vol_min), sigma)
    return np.clip(sigma, period.vol_min, period.vol_max)


def _times(trade: Trade, parts: Sequence[FittedPart]) -> Floats:
    """The book's dates and the market's changes, with about as many of the parts' times as the
    finest part has. A part that is exercised keeps all of its own."""
    end = trade.contract.maturity
    grids = [each.scheme.times for each in parts]
    offered = np.unique(np.hstack([0, *grids]))
    offered = offered[:: -(-len(offered) // max([_FEWEST_STEPS, *map(len, grids)]))]
    own = [each.scheme.times for each in parts if each.holders]
    own += [np.array(each.scheme.contract.dates) for each in parts]
    times = np.union1d(periods_of(trade), trade.contract.dates)
    others = np.array(merged_dates([offered, *own, [end]]))
    others = others[
        (others < end) & (np.abs(others[:, None] - times).min(axis=1) > _ROUNDING * end)
    ]
    return np.union1d(times, others)
