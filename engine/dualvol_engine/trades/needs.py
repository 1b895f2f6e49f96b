"""How a part of the method declares the trades that it supports."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from dualvol_engine.trades.trade import Trade

Built_co = TypeVar("Built_co", covariant=True)


class Need(NamedTuple):
    text: str  # follows "it needs"
    holds: Callable[[Trade], object]


class Part(Protocol[Built_co]):
    """A class of process, basis, martingale, policy or dual."""

    @property
    def needs(self) -> Sequence[Need]: ...

    def __call__(self, *args: Any, **kwargs: Any) -> Built_co: ...


def unmet(part: Part[object], trade: Trade) -> list[str]:
    return [need.text for need in part.needs if not need.holds(trade)]


def first_supported(parts: Sequence[Part[Built_co]], trade: Trade) -> Part[Built_co] | None:
    return next((part for part in parts if not unmet(part, trade)), None)


LOGNORMAL = Need("lognormal dynamics", lambda trade: trade.market.lognormal)
CERTAIN = Need("a certain volatility and correlation", lambda trade: not trade.overall.uncertain)
NO_RUNNING_STATE = Need("no running state", lambda trade: not trade.contract.state_names)
ON_THE_UNDERLYING = Need(
    "a contract and hedges on one underlying", lambda trade: not trade.contract.reads_assets
)
FEW_STATES = Need(
    "a running state of a few values, or none",
    lambda trade: not trade.contract.state_names or trade.contract.possible_states(0.0) is not None,
)
