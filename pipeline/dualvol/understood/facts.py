"""The fields of `dualvol check --json`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from dualvol.problem.contract import TradeSpec
from dualvol.problem.hedges import HedgeSpec
from dualvol.problem.implied import vanilla
from dualvol.problem.quoted_band import suggested_bands
from dualvol.problem.spec import PricingSpec, inputs_digest
from dualvol.understood.contract import by_itself, contract_in_words, trade_in_words
from dualvol.understood.market import asset_columns, market_in_words
from dualvol.understood.note import standing_facts
from dualvol.understood.schedules import schedules_of

_BY_ASSET = {"first": "first_date", "last": "last_date", "prices": "prices"}


def facts_of(spec: PricingSpec) -> dict[str, Any]:
    market = spec.market
    maturity = spec.contract.maturity
    columns = asset_columns(market, maturity, spec.underlying)
    return {
        "name": spec.name,
        "inputs_digest": inputs_digest(spec.tables()),
        "side": spec.side,
        "date": market.date and str(market.date),
        "dynamics": market.dynamics,
        "maturity": maturity,
        "level": spec.level,
        "contract": contract_in_words(spec),
        **schedules_of(spec),
        "standing": standing_facts(spec),
        "market": list(market_in_words(market, spec.assets)),
        "assets": asset_rows(spec.assets, columns, spec.history),
        "hedges": [hedge_row(spec, each) for each in spec.hedges],
        "suggested_bands": suggested_bands(spec),
        "history": spec.history,
        "columns": list(spec.columns),
        "notes": list(spec.notes),
    } | (_book_facts(spec) if spec.is_book else {})


def _book_facts(spec: PricingSpec) -> dict[str, Any]:
    from dualvol.books.plan import plan_book  # which imports the methods, to see what they follow

    plan = plan_book(spec.on_side("ask") if spec.side == "both" else spec)
    trades = [_trade_facts(spec, each) for each in spec.contract.trades or ()]
    return {
        "trades": trades,
        "groups": [[[t.name for t in part.trades] for part in each.parts] for each in plan.groups],
        "notes": [*spec.notes, *plan.notes],
    }


def _trade_facts(book: PricingSpec, trade: TradeSpec) -> dict[str, Any]:
    own = by_itself(book, trade)
    facts = {"name": trade.name, "quantity": trade.quantity, "terms": trade_in_words(book, trade)}
    return facts | schedules_of(own) | {"standing": standing_facts(own)}


def asset_rows(
    names: Sequence[str], columns: Mapping[str, Any], history: Mapping[str, Any] | None
) -> list[dict[str, Any]]:
    lists = {"name": names} | {key: list(map(float, each)) for key, each in columns.items()}
    lists |= {name: history[key] for key, name in _BY_ASSET.items()} if history else {}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def hedge_row(spec: PricingSpec, hedge: HedgeSpec) -> dict[str, Any]:
    """The middle of the quotes implies Black's volatility, or else Bachelier's."""
    option = vanilla(spec, hedge) if hedge.kind != "forward" else None
    implied = option and option.implied((hedge.bid + hedge.ask) / 2)
    given = {k: v for k, v in dataclasses.asdict(hedge).items() if k != "weights" or v is not None}
    return given | {
        "asset": None if hedge.asset is None else spec.assets[hedge.asset - 1],
        "implied_volatility": implied if option and option.lognormal else None,
        "normal_volatility": None if option and option.lognormal else implied,
    }
