"""What each trade of a book pays under the book's policy, less a rough delta hedge of it."""

import numpy as np
from scipy.special import ndtr

from dualvol_engine.books.joint import Joint, Moment
from dualvol_engine.contracts.members import Member
from dualvol_engine.market.market import Market
from dualvol_engine.numerics.arrays import Floats

_MOST_LEVELS = 3  # of a trade's kinks, for each of which a call and a digital are hedged
_HEDGED_SHARE = 1e-9  # of the largest variance: a hedge with less is rounding


def trade_payoffs(joint: Joint, rng: np.random.Generator, paths: int) -> Floats:
    """(path, member), in today's money. The hedges have mean zero, and leave the means as they
    are."""
    hedges = [_Hedge(joint.market, each, paths) for each in joint.book.members]
    paid = np.zeros((len(hedges), paths))
    for moment in joint.moments(rng, paths):
        for at, cash in moment.paid.items():
            paid[at] += cash
        if moment.innovations is not None:
            for at, hedge in enumerate(hedges):
                hedge.add(joint.times[moment.date], moment, moment.live[:, at])
    return np.array([_hedged(own, h.gains) for own, h in zip(paid, hedges, strict=True)]).T


class _Hedge:
    """The gains of holding the underlying, and the deltas of calls and digitals at some kinks."""

    def __init__(self, market: Market, member: Member, paths: int) -> None:
        contract = member.contract
        self.assets = member.assets
        self.underlying = underlying = contract.underlying
        self.maturity = contract.maturity
        spot = market.spot[self.assets]
        kinks = {level for time in contract.dates for level in contract.kinks(time)}
        kinks |= set(contract.statistic.strikes if contract.statistic else ())
        levels = np.array(sorted(kinks) or [float(underlying.level(spot))])
        picks = np.unique(np.linspace(0, len(levels) - 1, _MOST_LEVELS).round().astype(int))
        self.levels = levels[picks, None]
        overall = market.over(0, self.maturity)
        risks = np.zeros(market.assets)
        risks[self.assets] = underlying.gradient(spot[None])[0] * (spot if market.lognormal else 1)
        risks *= overall.vol_mid
        self.volatility = max(float(risks @ market.correlation.times(risks)), 1e-200) ** 0.5
        self.gains = np.zeros((1 + 2 * len(self.levels), paths))

    def add(self, time: float, moment: Moment, live: Floats) -> None:
        if time >= self.maturity or not live.any():
            return
        assert moment.innovations is not None
        prices = moment.prices[:, self.assets]
        slopes = self.underlying.gradient(prices)
        moves = live * np.einsum("nj,nj->n", slopes, moment.innovations[:, self.assets])
        years = self.maturity - time
        z = (self.underlying.level(prices) - self.levels) / (self.volatility * np.sqrt(years))
        z = np.clip(z, -10, 10)
        self.gains += moves * np.vstack(
            [1 + 0 * moves, ndtr(z), np.exp(-z * z / 2) / np.sqrt(years)]
        )


def _hedged(paid: Floats, gains: Floats) -> Floats:
    """Each half of the paths holds the amounts that suit the other half, so there is no bias."""
    halves = np.array_split(np.arange(len(paid)), 2)
    hedged = paid.copy()
    for own, other in (halves, halves[::-1]):
        centred = gains[:, other] - gains[:, other].mean(axis=1, keepdims=True)
        amounts = np.linalg.lstsq(centred @ centred.T, centred @ paid[other], _HEDGED_SHARE)[0]
        hedged[own] -= amounts @ gains[:, own]
    return hedged


def adding_up(samples: Floats, total: float, error: float) -> tuple[Floats, Floats]:
    """Each column's mean and standard error, given a far better estimate of their sum.

    The sum is a control variate: each column takes its own regression's share of the difference.
    """
    paths, columns = samples.shape
    centred = samples - samples.mean(axis=0)
    sums = centred.sum(axis=1)
    varies = sums @ sums > _HEDGED_SHARE**2 * np.sum(centred**2)
    betas = sums @ centred / (sums @ sums) if varies else np.full(columns, 1 / columns)
    means = samples.mean(axis=0)
    variances = (centred - np.outer(sums, betas)).var(axis=0, ddof=1) / paths
    return means + betas * (total - means.sum()), np.sqrt(variances + (betas * error) ** 2)
