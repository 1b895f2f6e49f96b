"""Seeded trades of every kind, checked against what needs no reference price."""

import numpy as np
import pytest

from dualvol import Problem
from helpers import leg
from monte_carlo import accrued, simulated
from random_trades import KINDS, cash, random_trade, with_legs

pytestmark = pytest.mark.slow

SEED = 2
SOLVER = {"steps": 12, "policy_paths": 256, "dual_paths": 32}


def idle_legs(kind, market, contract):
    """Legs that need no model, and their worth. Cash is not idle if it can be lost or had early."""
    underlying, _, terms = KINDS[kind]
    returns = terms in ("cliquet", "variance")
    far = leg("call", 1e9) if underlying == "long-short" else leg("put", -9 if returns else 1e-6)
    if terms in ("american", "bermudan", "barrier", "credit") or underlying == "outperformer":
        return [far], 0.0
    amount = 1.0 if returns else 50.0
    discount = np.exp(-accrued(market["rate"], contract["maturity"]))
    return [far, *cash(amount, apart=7.0)], amount * discount


DEAREST = "best-of four", "worst-of average"  # a minute or two each


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.exhaustive] * (k in DEAREST)) for k in KINDS]
)
def test_a_random_trade_agrees_with_itself(price, kind):
    market, contract, credit = random_trade(kind, SEED)
    sign = 1 if contract["side"] == "ask" else -1

    def priced(contract, **solver):
        return price(Problem(market, contract, SOLVER | solver, credit))

    result = priced(contract)
    low, high = result.interval.values

    # No constant volatility is worse than the worst case. That holds without exercise too.
    loss_rate = credit["intensity"] if credit else 0.0
    for share in (0, 0.5, 1):
        vols = (1 - share) * np.array(market["vol_min"]) + share * np.array(market["vol_max"])
        plain = simulated(market | {"vol_max": vols}, contract, 100_000, loss_rate)
        assert sign * (high if sign > 0 else low) >= sign * plain.value - 4 * plain.stderr

    finer = priced(contract, steps=2 * result.steps).interval.values
    assert max(low, finer[0]) <= min(high, finer[1])
    # On grids this coarse the allowance is a rough guess, and some widths are only the fit's noise.
    assert np.ptp(finer) < 1.5 * (high - low) + 1e-4 * abs(high)

    if "legs" in contract:
        legs, worth = idle_legs(kind, market, contract)
        padded = priced(with_legs(contract, *legs))
        close = 0.05 * (high - low)
        # The audit is a random search on a few paths, and a change in the fit's last digits can
        # alter what it finds on one. So its gain is compared in its own standard errors.
        audit = abs(float(padded.search_allowance - result.search_allowance))
        assert padded.interval.values - worth == pytest.approx([low, high], abs=close + audit)
        if result.audited_paths:
            error = np.hypot(padded.search_gain_stderr, result.search_gain_stderr)
            assert abs(padded.search_gain - result.search_gain) < close + 3.5 * error
