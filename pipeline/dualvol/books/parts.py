"""Splits a group into parts, each of which one regression can follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dualvol.problem.contract import TradeSpec
from dualvol.problem.positions import alike, position
from dualvol.problem.spec import PricingSpec
from dualvol.problem.to_engine import members_of
from dualvol_engine.bases.running.basis import MOST_NODES
from dualvol_engine.bases.splines.listed import can_be_listed
from dualvol_engine.contracts.book import Book
from dualvol_engine.contracts.members import Member
from dualvol_engine.contracts.underlying import Underlying, multiple
from dualvol_engine.contracts.vanillas import is_long_sum
from dualvol_engine.processes.dispersion import MOST_BASKETS

# Of the product of running states on several assets, each of which has a whole basis to itself.
# A barrier's two states take a basket's regression about a quarter of a minute.
_MOST_SLOTS = 8


@dataclass(frozen=True)
class _Position:
    trades: list[TradeSpec]
    member: Member  # of their sum
    size: float  # roughly, in money

    @property
    def has_state(self) -> bool:
        return bool(self.member.contract.state_names)


@dataclass
class _Bucket:
    """Positions on multiples of one underlying."""

    assets: tuple[int, ...]
    underlying: Underlying | None  # on those assets; None if nothing can share it
    plain: list[_Position] = field(default_factory=list)
    stateful: list[_Position] = field(default_factory=list)


def parts_of(spec: PricingSpec, trades: Sequence[TradeSpec], hedged: bool) -> list[list[TradeSpec]]:
    """The most netted first. Trades that cancel are in none."""
    found = _positions(spec, trades)
    exercised = [[each] for each in found if each.trades[0].may_be_exercised]
    buckets = _buckets([each for each in found if not each.trades[0].may_be_exercised])
    parts = [_dispersion(buckets, hedged)] if spec.market.dynamics == "lognormal" else []
    parts += [part for each in buckets for part in _on_one_underlying(spec, each, hedged)]
    parts.sort(key=lambda part: (-len({j for p in part for j in p.member.assets}), -len(part)))
    return [[t for each in part for t in each.trades] for part in (*parts, *exercised) if part]


def _positions(spec: PricingSpec, trades: Sequence[TradeSpec]) -> list[_Position]:
    """The largest first."""
    sums = [(each, net) for each in alike(trades) if (net := position(each))]
    members = members_of(spec, [net for _, net in sums])
    found = []
    for (own, _), member in zip(sums, members, strict=True):
        level = abs(float(member.contract.underlying.level(spec.market.spot[member.assets])))
        found.append(_Position(own, member, abs(member.quantity) * member.contract.size(level)))
    return sorted(found, key=lambda each: -each.size)


def _buckets(positions: Sequence[_Position]) -> list[_Bucket]:
    by_assets = dict[tuple[int, ...], list[_Bucket]]()
    for each in positions:
        member = each.member
        own = member.contract.underlying
        order = [at for at in np.argsort(member.assets) if own.weights[at]]
        assets = tuple(member.assets[order].tolist())
        is_linear = len(assets) == 1 and (own.is_rainbow or own.weights[order[0]] == 1)
        underlying = Underlying("basket" if is_linear else own.kind, own.weights[order])
        same = by_assets.setdefault(assets, [])
        shared = (b for b in same if b.underlying and multiple(underlying, b.underlying))
        if own.kind == "outperformer" or (bucket := next(shared, None)) is None:
            bucket = _Bucket(assets, None if own.kind == "outperformer" else underlying)
            same.append(bucket)
        (bucket.stateful if each.has_state else bucket.plain).append(each)
    return [bucket for same in by_assets.values() for bucket in same]


def _dispersion(buckets: Sequence[_Bucket], hedged: bool) -> list[_Position]:
    """Takes the vanillas on stocks and on the largest baskets, if they are on more than one."""
    long = [b for b in buckets if b.plain and b.underlying and is_long_sum(b.underlying)]
    baskets = sorted((b for b in long if len(b.assets) > 1), key=lambda b: -b.plain[0].size)
    stocks = [each for each in long if len(each.assets) == 1]
    chosen = baskets[:MOST_BASKETS] + stocks
    if len(chosen) < 2 or not (baskets or hedged):
        return []
    taken = [each for bucket in chosen for each in bucket.plain]
    for bucket in chosen:
        bucket.plain = []
    return taken


def _on_one_underlying(spec: PricingSpec, bucket: _Bucket, hedged: bool) -> list[list[_Position]]:
    """Each path-dependent position joins the first part whose states then stay few. The vanillas
    go with the first part, or else with an average or an extreme, as its hedges would."""
    parts = list[list[_Position]]()
    statistics = []
    for each in bucket.stateful:
        if each.member.contract.statistic is not None:
            statistics.append([each])
        elif part := next((p for p in parts if _is_small(spec, bucket, [*p, each])), None):
            part.append(each)
        else:
            parts.append([each])
    homes = parts or statistics * (not hedged)
    if not homes:
        return [bucket.plain, *statistics]
    homes[0] += bucket.plain
    return parts + statistics


def _is_small(spec: PricingSpec, bucket: _Bucket, positions: Sequence[_Position]) -> bool:
    book = Book([each.member for each in (*positions, *bucket.plain)], spec.market.spot)
    if len(bucket.assets) == 1:
        return can_be_listed(book)
    counts = (
        math.prod(min(len(each), MOST_NODES) for each in book.possible_states(time) or [])
        for time in book.dates
    )
    return max(counts) <= _MOST_SLOTS
