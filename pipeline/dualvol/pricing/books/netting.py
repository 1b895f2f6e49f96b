"""Puts the figures of a book's runs together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualvol.books.alone import alone, at_mid, under_any_model
from dualvol.books.plan import BookPlan, Group
from dualvol.pricing.books.figures import End, Figures, difference, total
from dualvol.pricing.books.following import simulated_trades
from dualvol.pricing.books.runs import Runs
from dualvol.problem.contract import TradeSpec
from dualvol.problem.spec import PricingSpec
from dualvol.results.dataset import mean_and_error
from dualvol_engine.books.shares import adding_up
from dualvol_engine.numerics.arrays import Floats

Share = tuple[float, float]  # a trade's value under the book's policy, and its standard error


class Apart:
    """Each trade by itself: on the book's side, at mid volatility, and under any model."""

    def __init__(self, spec: PricingSpec, runs: Runs) -> None:
        self.spec = spec
        self.runs = runs
        trades = spec.contract.trades or ()
        self._alone = {each.name: alone(spec, each, spec.side) for each in trades}
        self._mids = {each.name: at_mid(spec, each) for each in trades}

    def standalone(self, trade: TradeSpec) -> Figures:
        return self.runs.figures(self._alone[trade.name])

    def mid(self, trade: TradeSpec) -> Figures:
        return self.runs.figures(self._mids[trade.name])

    def any_model(self, trade: TradeSpec) -> Figures:
        bid, ask = map(self.runs.figures, under_any_model(self.spec, trade))
        own = ask if self.spec.sign > 0 else bid
        return Figures(bid.lower, ask.upper, own.regression, own.by_asset)


@dataclass(frozen=True)
class Netted:
    """One side of a book."""

    pieces: dict[tuple[str, ...], Figures]  # they add up; by the names of their trades
    shares: dict[str, Share]  # by name
    separable: bool  # whether each piece's price is the same without the others

    @property
    def figures(self) -> Figures:
        return total(self.pieces.values())


def needs_payoffs(plan: BookPlan) -> bool:
    return any(each.simulated or len(each.trades) > 1 or _is_hedged(each) for each in plan.groups)


def netted(plan: BookPlan, apart: Apart, payoffs: Floats | None) -> Netted:
    """`payoffs` is (path, simulated trade), under the book's policy."""
    sign = apart.spec.sign
    pieces = dict[tuple[str, ...], Figures]()
    shares = dict[str, Share]()
    columns = {trade.name: at for at, trade in enumerate(simulated_trades(plan))}
    for group in plan.groups:
        names = tuple(each.name for each in group.trades)
        own = None if payoffs is None else payoffs[:, [columns[name] for name in names]]
        pieces[names] = figures = _of_group(group, apart, own)
        if own is not None or len(names) == 1:
            shares |= zip(names, _shares(group, figures.policy(sign), own), strict=True)
    for trades, figures_of in ((plan.expiring, apart.standalone), (plan.loose, apart.any_model)):
        for trade in trades:
            pieces[(trade.name,)] = figures = figures_of(trade)
            shares[trade.name] = figures.policy(sign).value, figures.policy(sign).stderr
    for trades in plan.around_games:
        _at_mid_if_better(trades, apart, pieces, shares)
    return Netted(pieces, shares, separable=not plan.loose)


def _at_mid_if_better(
    trades: Sequence[TradeSpec],
    apart: Apart,
    pieces: dict[tuple[str, ...], Figures],
    shares: dict[str, Share],
) -> None:
    """Mid volatility is a policy too. If it is the better, the trades' pieces become one."""
    sign = apart.spec.sign
    mids = {each.name: apart.mid(each) for each in trades}
    own = [names for names in pieces if names[0] in mids]
    figures = total(pieces[names] for names in own)
    bound = total(mids.values()).policy(sign)
    if sign * bound.outer > sign * figures.policy(sign).outer:
        for names in own:
            del pieces[names]
        pieces[tuple(mids)] = figures.with_policy(sign, bound)
        shares |= {name: (f.policy(sign).value, f.policy(sign).stderr) for name, f in mids.items()}


def _is_hedged(group: Group) -> bool:
    return any(each.hedges for each in group.parts)


def _of_group(group: Group, apart: Apart, payoffs: Floats | None) -> Figures:
    """The trades' own duals add up to a bound too, and the better of the two counts."""
    sign = apart.spec.sign
    figures = total(apart.runs.figures(each.run) for each in group.parts)
    if group.simulated:
        assert payoffs is not None
        figures = figures.with_policy(
            sign, End.sampled(*mean_and_error(payoffs.sum(axis=1)), -sign)
        )
    if any(each.quantity for part in group.parts for each in part.run.spec.hedges):
        return figures  # a hedge that must be held may cost more than it saves
    unnetted = total(map(apart.standalone, group.trades)).dual(sign)
    is_better = sign * unnetted.outer < sign * figures.dual(sign).outer
    return figures.with_dual(sign, unnetted) if is_better else figures


def _shares(group: Group, bound: End, payoffs: Floats | None) -> Sequence[Share]:
    """With hedges the bound has their gain too, so the trades' values are left as they are."""
    if payoffs is None:
        return [(bound.value, bound.stderr)]
    if group.simulated or _is_hedged(group):
        return list(map(mean_and_error, payoffs.T))
    values, errors = adding_up(payoffs, bound.value, bound.stderr)
    return list(zip(values.tolist(), errors.tolist(), strict=True))


def added_cost(whole: Netted, rest: Netted, own: Figures) -> dict[str, object]:
    """What one trade adds to the price. Groups that it does not touch cancel exactly. And whatever
    the book, it adds no less than its `own` bid, and no more than its ask."""
    same = whole.pieces.keys() & rest.pieces.keys() if whole.separable and rest.separable else ()
    changed = [
        total(figures for names, figures in each.pieces.items() if names not in same)
        for each in (whole, rest)
    ]
    low, high = np.clip(difference(*changed), own.lower.outer, own.upper.outer).tolist()
    return {"interval": [low, high], "separate_width": whole.figures.width + rest.figures.width}
