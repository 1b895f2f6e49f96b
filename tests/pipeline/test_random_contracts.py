"""Seeded random contracts against independent finite differences. No interval may miss."""

import numpy as np
import pytest

from dualvol import Problem
from finite_differences import one_asset, payoff_of, two_assets
from helpers import assert_holds, leg

pytestmark = pytest.mark.slow

FLOORS = 0.9, 0.5, 0.25, 0.1, 0.03, 0.0  # vol_min over vol_max


def random_legs(rng, level, deviation, digitals):
    kinds = ["call", "put", *(["digital_call", "digital_put"] * digitals)]
    legs = []
    for kind in [kinds[-1 - rng.integers(2)], *rng.choice(kinds, rng.integers(1 - digitals, 3))]:
        size = rng.choice([-1, 1]) * rng.uniform(0.5, 2) * (deviation if "digital" in kind else 1)
        legs.append(leg(str(kind), float(level + deviation * rng.uniform(-0.8, 0.8)), float(size)))
    return legs


def opposite(legs):
    return [each | {"quantity": -each["quantity"]} for each in legs]


def european(seed):
    rng = np.random.default_rng([1, seed])
    vol, maturity = rng.uniform(0.1, 0.5), rng.choice([0.1, 0.5, 1, 3])
    market = {"spot": 100, "vol_min": vol * FLOORS[seed % 6], "vol_max": vol}
    rates = {"rate": rng.choice([0, -0.01, 0.06]), "dividend": rng.choice([0, 0.03])}
    legs = random_legs(rng, 100, 100 * vol * maturity**0.5, digitals=seed % 12 >= 6)
    sign = rng.choice([1, -1])
    value, error = one_asset(
        legs if sign > 0 else opposite(legs), **market, maturity=maturity, **rates
    )
    contract = {"maturity": maturity, "legs": legs, "side": "ask" if sign > 0 else "bid"}
    return market | rates, contract, sign * value, error


def american(seed):
    """Puts and calls just short of their exercise boundary, and butterflies beside their peak."""
    rng = np.random.default_rng([2, seed])
    vol, rate, maturity = rng.uniform(0.12, 0.3), rng.uniform(0.05, 0.12), rng.choice([2, 5, 10])
    perpetual, move = 1 / (1 + vol**2 / (2 * rate)), 1 + rng.uniform(0.005, 0.02)
    spot, rates, legs = 100 * perpetual, {"rate": rate}, [leg("put", 100)]
    if seed % 3 == 1:
        spot, move, rates, legs = 100 / perpetual, 1 / move, {"dividend": rate}, [leg("call", 100)]
    elif seed % 3 == 2:
        spot, maturity = 100 + rng.uniform(-1, 1), maturity / 5
        legs = [leg("call", 85), leg("call", 100, -2), leg("call", 115)]
    market = {"spot": spot, "vol_min": vol * rng.choice(FLOORS), "vol_max": vol, **rates}
    while True:
        value, error = one_asset(legs, **market, maturity=maturity, american=True)
        if value > payoff_of(legs, market["spot"]) + 1e-3:
            return (
                market,
                {"maturity": maturity, "legs": legs, "exercise": "american"},
                value,
                error,
            )
        market["spot"] *= move


def outperformer(seed):
    """With the first asset as numeraire, the ratio is one asset with a band of its own."""
    rng = np.random.default_rng([3, seed])
    high, correlations = rng.uniform(0.1, 0.4, 2), np.sort(rng.uniform(-0.6, 0.95, 2))
    low = high * FLOORS[-1 - seed % 6]
    first, second, rho = np.meshgrid(*np.linspace(low, high, 801).T, correlations)
    vols = np.sqrt(first**2 + second**2 - 2 * rho * first * second)
    legs = random_legs(rng, 1, vols.max(), digitals=False)
    value, error = one_asset(legs, 1.0, vols.min(), vols.max(), 1.0)
    contract = {"maturity": 1, "underlying": "outperformer", "legs": legs}
    return two_asset_market(low, high, correlations), contract, 100 * value, 100 * error


def pair(seed):
    """Sums, spreads and worst-ofs. Every fourth sum is an American put near its boundary."""
    rng = np.random.default_rng([4, seed])
    high, maturity, rate = (
        rng.uniform(0.15, 0.45, 2),
        rng.choice([0.5, 1, 2]),
        rng.choice([0, 0.04]),
    )
    low = high * rng.uniform(0.35, 0.9, 2)
    correlations = rng.uniform(-0.4, 0.5) + np.array([0, rng.choice([0, 0.25])])
    weights = np.array([1, -0.8] if seed % 4 == 1 else rng.dirichlet([3, 3]))
    contract, early = {"weights": weights}, seed % 4 == 3
    legs = random_legs(rng, 100 * weights.sum(), 70 * high.mean() * maturity**0.5, seed % 8 == 4)

    def underlying(first, second):
        return (
            np.minimum(first, second) if seed % 4 == 2 else weights[0] * first + weights[1] * second
        )

    if seed % 4 == 2:
        contract = {"underlying": "min"}
    elif early:
        rate, contract["exercise"] = 0.1, "american"
        legs = [leg("put", float(100 + 150 * (weights @ high) ** 2))]
    value, error = two_assets(legs, underlying, low, high, correlations, maturity, rate, early)
    market = two_asset_market(low, high, correlations) | {"rate": rate}
    return market, contract | {"maturity": maturity, "legs": legs}, value, error


def two_asset_market(low, high, correlations):
    ends = {"correlation_min": correlations[0], "correlation_max": correlations[1]}
    return {"spot": 100, "vol_min": low, "vol_max": high, **ends}


COUNTS = {european: 12, american: 6, outperformer: 3, pair: 5}


@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind, count in COUNTS.items() for seed in range(count)]
)
def test_the_interval_holds_the_finite_difference_price(price, kind, seed):
    market, contract, value, error = kind(seed)
    solver = {"steps": 48, "dual_paths": 64} if kind is pair else {"steps": 128}
    result = price(Problem(market, contract, solver | {"seed": seed}))
    # An outperformer's strike is relative, and its payoff is on prices near 100 like the others'.
    size = sum(abs(each["quantity"]) for each in contract["legs"])
    assert error < 0.05 * size  # or the comparison would show little
    assert_holds(result, value, width=0.5 * size, slack=error)
