"""One option's quote, as a file gives it."""

from dataclasses import dataclass

from dualvol.inputs.columns.layout import Layout
from dualvol.inputs.options.quote_prices import Prices
from dualvol.inputs.options.terms import Terms

CHECKS_LEVEL = "to check the underlying's level"  # the use of a column with its price


@dataclass(frozen=True)
class Quote:
    layout: Layout
    prices: Prices  # the columns of its bid and its ask
    row: int
    label: str  # how a message refers to it
    terms: Terms
    underlying: str  # as the file names it
    bid: float
    ask: float
    limit: float | None
    open_interest: float | None
    spot: float | None  # of its underlying, by the file
    asset: str | int | None = None  # None for the contract's underlying


@dataclass(frozen=True)
class Chain:
    quotes: list[Quote]  # in the file's order, and each with a market
    is_list: bool  # a row of prices for each option, with its terms in columns, and nothing more
