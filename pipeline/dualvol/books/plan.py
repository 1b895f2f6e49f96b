"""What must be run to price one side of a book."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from dualvol.books.alone import Run, alone, at_mid, under_any_model
from dualvol.books.groups import Members, groups_of
from dualvol.books.parts import parts_of
from dualvol.errors import InputError
from dualvol.inputs.grid.names import some
from dualvol.problem.contract import TradeSpec, book_of
from dualvol.problem.hedges import check_single_assets
from dualvol.problem.positions import alike, position
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import restricted


@dataclass(frozen=True)
class Part:
    trades: tuple[TradeSpec, ...]
    run: Run
    hedges: tuple[int, ...] = ()  # among the book's


@dataclass(frozen=True)
class Group:
    """Its parts' dual bounds add up to one on the group."""

    trades: tuple[TradeSpec, ...]  # with any that cancel, and so are in no part
    assets: tuple[int, ...]
    parts: tuple[Part, ...]
    # Whether the other bound takes a simulation of them all together. If not, it is the one part's.
    simulated: bool


@dataclass(frozen=True)
class BookPlan:
    groups: tuple[Group, ...]
    expiring: tuple[TradeSpec, ...]  # today, so that no model matters
    loose: tuple[TradeSpec, ...]  # each is only known to lie between its own bid and ask
    notes: tuple[str, ...]
    # Sets of trades that share a worst case with a game. Mid volatility is one model for each set.
    around_games: tuple[tuple[TradeSpec, ...], ...] = ()

    @property
    def parts(self) -> list[Part]:
        return [part for group in self.groups for part in group.parts]


def plans_of(spec: PricingSpec) -> list[BookPlan]:
    """The book's, and if a trade is being added, that of the book without it."""
    others = tuple(each for each in spec.contract.trades or () if each.name != spec.contract.adding)
    rest = dataclasses.replace(spec, contract=book_of(others, spec.side))
    return [plan_book(each) for each in [spec, rest][: 1 + (spec.contract.adding is not None)]]


def other_runs(spec: PricingSpec, plans: Sequence[BookPlan]) -> list[Run]:
    """Of each trade by itself. Nothing follows their policies."""
    loose = {trade.name for each in plans for trade in each.loose} | {spec.contract.adding}
    runs = list[Run]()
    for trade in spec.contract.trades or ():
        own = [alone(spec, trade, spec.side)]
        runs += under_any_model(spec, trade) if trade.name in loose else own
        runs.append(at_mid(spec, trade))
    return runs


def plan_book(spec: PricingSpec) -> BookPlan:
    if spec.solver.method != "tight":
        raise InputError(f"solver.method: a book needs 'tight', not {spec.solver.method!r}")
    trades = spec.contract.trades or ()
    expiring = tuple(each for each in trades if each.contract.maturity == 0)
    living = [each for each in trades if each.contract.maturity > 0]
    games, around_games = _games(spec, living)
    living = [each for each in living if each.name not in games]
    groups = []
    loose = list(games.values())
    notes = [_GAMES.format(_named(loose))] if loose else []
    for members in groups_of(spec, living):
        sets = parts_of(spec, members.trades, hedged=bool(members.hedges))
        own = members.trades
        parts: tuple[Part, ...]
        if members.hedges:
            others = [trade for each in sets[1:] for trade in each]
            notes += [_BESIDE_HEDGES.format(_named(others))] * bool(others)
            loose += others
            own = tuple(each for each in own if all(each is not other for other in others))
            parts = (_hedged_part(spec, members, sets[:1]),)
        else:
            parts = tuple(part for each in sets for part in _parts(spec, members, each))
        short = members.tied and any(len(each.run.assets) < len(members.assets) for each in parts)
        groups.append(Group(own, members.assets, parts, simulated=len(parts) > 1 or short))
        if len(parts) > 1:
            notes.append(_IN_PARTS.format("; ".join(_named(each.trades) for each in parts[1:])))
    return BookPlan(tuple(groups), expiring, tuple(loose), tuple(notes), around_games)


_GAMES = (
    "Not netted: {}. Exercise and the worst case pull opposite ways there, which is a game. They "
    "share that worst case with other trades, so each is only bounded by its own bid and ask, and "
    "all together by their value at mid volatility."
)
_BESIDE_HEDGES = (
    "Not netted: {}. No one regression follows that with the hedged trades, so each is only "
    "bounded by its own bid and ask."
)
_IN_PARTS = (
    "Priced apart from the rest of their group, since no one regression follows them together: {}. "
    "The dual's bound then adds up the parts', and so the interval is wider."
)


def _games(
    spec: PricingSpec, trades: Sequence[TradeSpec]
) -> tuple[dict[str, TradeSpec], tuple[tuple[TradeSpec, ...], ...]]:
    """By name, those that would have to be simulated with other trades; and their groups' trades.

    A simulation follows a fitted exercise, which is no bound if it is the opponent's. Each holder
    exercises alone, so a trade that is offset by its like is no game.
    """
    found = dict[str, TradeSpec]()
    around = []
    for group in groups_of(spec, trades) if any(t.may_be_exercised for t in trades) else ():
        rights = alike([each for each in group.trades if each.may_be_exercised])
        games = [
            trade
            for same in rights
            if (net := position(same)) and alone(spec, net, spec.side).spec.is_game
            for trade in same
        ]
        if games and (len(alike(group.trades)) > 1 or group.hedges or group.tied):
            found |= {each.name: each for each in games}
            around += [group.trades] * (not group.hedges and not spec.market.uncertain_correlation)
    return found, tuple(around)


def _named(trades: Sequence[TradeSpec]) -> str:
    return some([repr(each.name) for each in trades])


def _parts(spec: PricingSpec, group: Members, trades: list[TradeSpec]) -> list[Part]:
    first = trades[0]
    if first.may_be_exercised:  # they differ only in their quantity
        net = position(trades)
        assert net is not None
        return [Part(tuple(trades), alone(spec, net, spec.side))]
    assets = tuple(sorted({j for each in trades for j in each.assets}))
    if group.tied and all(each.contract.underlying in ("basket", "geometric") for each in trades):
        assets = group.assets if len(assets) > 1 else assets
    if len(trades) == 1 and assets == first.assets:
        return [Part((first,), alone(spec, first, spec.side))]
    return [Part(tuple(trades), _netted(spec, trades, assets))]


def _hedged_part(spec: PricingSpec, group: Members, sets: list[list[TradeSpec]]) -> Part:
    label = spec.hedge_rows[group.hedges[0]]
    if not sets:
        raise InputError(f"{label}: no trade of the book depends on what it is written on")
    if (trades := sets[0])[0].may_be_exercised:
        raise InputError(
            f"{label}: hedges do not go with early exercise, as {trades[0].name!r} has"
        )
    hedges = [spec.hedges[at] for at in group.hedges]
    held = {j for each in hedges for j in each.held} | {j for each in trades for j in each.assets}
    assets = group.assets if group.tied else tuple(sorted(held))
    run = _netted(spec, trades, assets)
    own = dataclasses.replace(
        run.spec,
        hedges=tuple(each.among(assets) for each in hedges),
        hedge_rows=tuple(spec.hedge_rows[at] for at in group.hedges),
    )
    check_single_assets(own.hedges, own.hedge_rows, own.market, own.contract)
    return Part(tuple(trades), dataclasses.replace(run, spec=own), group.hedges)


def _netted(spec: PricingSpec, trades: Sequence[TradeSpec], assets: tuple[int, ...]) -> Run:
    places = {asset: at for at, asset in enumerate(assets)}
    own = tuple(
        dataclasses.replace(each, assets=tuple(places[j] for j in each.assets)) for each in trades
    )
    solver = dataclasses.replace(spec.solver, tolerance=None, budget=None)
    netted = PricingSpec(restricted(spec.market, assets), book_of(own, spec.side), None, solver, ())
    others = len(trades) - 1
    name = trades[0].name + f" and {others:,} more" * bool(others)
    return Run(name, netted, 1.0, assets)
