"""What a scheme is asked to price."""

from dataclasses import dataclass

from dualvol_engine.contracts.contract import Contract
from dualvol_engine.market.market import Market, Period


@dataclass(frozen=True)
class Trade:
    """Schemes always maximise, so they value `sign` times the contract: −1 for a bid."""

    market: Market
    contract: Contract
    sign: int = 1
    loss_rate: float = 0.0  # the counterparty's intensity of default, times the share lost

    @property
    def overall(self) -> Period:
        """The market, averaged over the contract's life."""
        return self.market.over(0, self.contract.maturity)

    @property
    def acts_early(self) -> bool:
        """Whether anything but the underlying at maturity matters."""
        contract = self.contract
        return contract.american or len(contract.dates) > 1 or bool(contract.state_names)
