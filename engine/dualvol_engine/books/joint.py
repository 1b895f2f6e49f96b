"""Simulates a whole book. Every control is feasible, so what it earns bounds the book's price.

A group of one part follows that part's policy. Where several parts share an asset, its volatility
goes by the sum of their gammas, and the first part chooses the correlation if it has all the
group's assets.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dualvol_engine.books.parts import Answer, FittedPart, Follower
from dualvol_engine.contracts.contract import Prices
from dualvol_engine.contracts.members import WithMembers, merged_dates
from dualvol_engine.market.chosen import Chosen, Spliced, always
from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.market.market import Market, Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.noise import normals
from dualvol_engine.trades.bridge import Boundary, Passage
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
        paid = dict[int, Floats]()  # since the last date
        for date, time in enumerate(self.times.tolist()):
            prices = before
            if date in self.dividends:
                prices = ex_dividend(before, self.dividends[date], self.market.lognormal)
            if book.watchers and (date == 0 or date in self.dividends):
                self._jumps(date, prices, state, live, paid)
            seen = Prices(book.underlying.level(prices), prices)
            for at, cash in book.payments(time, seen, state):
                paid[at] = paid.get(at, 0.0) + self.discounts[date] * cash * live[:, at]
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
            passage = self._passage(date, prices, sigma, self._leads(answers), rng)
            before = passage.after
            innovations = before - prices * passage.diffusion.growth
            yield Moment(date, prices, paid, live, value, sigma, innovations)
            state, paid = self._touches(date, passage, state, live)
            for follower in itertools.chain(*answers):
                if (each := follower.passes(self.times[date + 1], passage)) is not None:
                    paid |= {at: quantity * each for at, quantity in follower.part.holders}

    def _jumps(
        self, date: int, prices: Floats, state: Floats, live: Floats, paid: dict[int, Floats]
    ) -> None:
        """Touches the watched levels that the prices are beyond. It changes the last three."""
        for watch, (at, own) in enumerate(self.book.watchers):
            member = self.book.members[at]
            rows = member.contract.watches[own].is_beyond(member.sees(prices).underlying)
            state[rows], cash = self.book.touch(self.times[date], watch, state[rows])
            owed = paid.setdefault(at, np.zeros(len(state)))
            owed[rows] += self.discounts[date] * cash * live[rows, at]

    def _touches(
        self, date: int, passage: Passage, state: Floats, live: Floats
    ) -> tuple[Floats, dict[int, Floats]]:
        """The book's state after a step, and what the members are paid within it."""
        book = self.book
        paid = dict[int, Floats]()
        discount = np.sqrt(self.discounts[date : date + 2].prod())
        for watch, (at, own) in enumerate(book.watchers):
            member = book.members[at]
            contract = member.contract
            lognormal = self.market.lognormal
            boundary = Boundary(
                contract.underlying, contract.watches[own], lognormal, member.assets
            )
            rows = boundary.touched(passage)
            state[rows], cash = book.touch(self.times[date + 1], watch, state[rows])
            paid.setdefault(at, np.zeros(len(state)))[rows] += discount * cash * live[rows, at]
        return state, paid

    def _leads(self, answers: list[dict[Follower, Answer]]) -> list[tuple[Ints, Chosen]]:
        """The assets and the correlation of each group that chooses its own."""
        leads = []
        for group, own in zip(self.groups, answers, strict=True):
            whole = (each for each in own if sorted(each.part.assets) == list(group.assets))
            if len(group.assets) > 1 and (lead := next(whole, None)) is not None:
                leads.append((lead.part.assets, own[lead].correlation))
        return leads if self.market.correlation_range is not None else []

    def _passage(
        self,
        date: int,
        prices: Floats,
        sigma: Floats,
        leads: list[tuple[Ints, Chosen]],
        rng: np.random.Generator,
    ) -> Passage:
        length = self.times[date + 1] - self.times[date]
        correlation = Spliced(always(self.market.correlation, len(prices)), leads)
        diffusion = Diffusion.of(self.periods[date], length, sigma, correlation)
        shocks = self._normals(rng, leads, len(prices))
        return Passage(prices, diffusion.moved(prices, shocks), diffusion, shocks[:, 0])

    def _normals(
        self, rng: np.random.Generator, leads: list[tuple[Ints, Chosen]], paths: int
    ) -> Floats:
        """(n, asset). A group that chooses its own correlation takes the assets' noise at the
        centre of the range, and correlates it afresh."""
        market = self.market
        if market.correlation_range is None:
            return market.correlation.mix(normals(rng, paths, market.assets))
        independent = normals(rng, paths, 2, market.assets)
        mixed = market.correlation.mix(independent)
        for assets, correlation in leads:
            fresh = independent
            if len(assets) < market.assets:
                block = market.correlation_range.centre[np.ix_(assets, assets)]
                variances, axes = np.linalg.eigh(block)
                fresh = mixed[..., assets] @ (axes / np.sqrt(variances)) @ axes.T
            mixed[:, 0, assets] = correlation.mix(fresh)
        return mixed[:, 0]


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
