"""Books for the tests: builders, and random ones on two assets with an independent price."""

import numpy as np

from dualvol import Problem
from finite_differences import book_of_two, payoff_of
from helpers import leg

SMALL = {"steps": 16, "substeps": 1, "policy_paths": 256, "dual_paths": 16}


def trade(name, *legs, assets=None, quantity=1, maturity=1, **terms):
    own = {"name": name, "quantity": quantity, "assets": assets, "maturity": maturity}
    return own | {"legs": list(legs) or None} | terms


def stocks(count, **more):
    """Each has its own band."""
    sizes = np.linspace(1, 1.5, count)
    market = {"names": list("ABCDEFGH"[:count]), "spot": 100, "rate": 0.02}
    market |= {"vol_min": 0.15 * sizes, "vol_max": 0.25 * sizes}
    return market | {"correlation": 0.4 if count > 1 else None} | more


def dispersion(count):
    names = stocks(count)["names"]
    calls = [trade(n, leg("call", 100), assets=[n], quantity=-1 / count) for n in names]
    return [trade("basket", leg("call", 100)), *calls]


def book(market, trades, side="ask", hedges=None, adding=None, **solver):
    table = {"side": side, "adding": adding}
    return Problem(market, trades=trades, book=table, hedges=hedges, solver=SMALL | solver)


def random_pair(seed, **solver):
    """Options on one or two baskets and on both stocks. Returns it, its price and that's error."""
    rng = np.random.default_rng([22, seed])
    low = rng.uniform(0.12, 0.25, 2)
    high = low * rng.uniform(1.3, 2, 2)
    least = rng.uniform(-0.2, 0.6)
    correlations = least, least + 0.25 * (rng.random() < 0.4)
    rate = rng.uniform(0, 0.05)
    sign = rng.choice([1, -1])
    underlyings = [rng.dirichlet([4, 4]) for _ in range(rng.integers(1, 3))]
    trades = []
    held = []
    for at, weights in enumerate([*underlyings, *np.eye(2)]):
        quarter = int(rng.choice([2, 4, 4]))
        size = rng.uniform(0.3, 1) * (rng.choice([1, -1]) if at else 1)
        legs = [leg(str(rng.choice(["call", "put"])), round(rng.uniform(88, 112)))]
        assets = np.flatnonzero(weights)
        own = {"assets": (assets + 1).tolist(), "weights": weights[assets], "maturity": quarter / 4}
        trades.append(trade(f"trade {at}", *legs, quantity=size, **own))
        held.append((quarter, sign * size, weights, legs))

    def payment(quarter):
        own = [each[1:] for each in held if each[0] == quarter]
        return lambda a, b: sum(q * payoff_of(legs, w[0] * a + w[1] * b) for q, w, legs in own)

    value, error = book_of_two({q: payment(q) for q, *_ in held}, low, high, correlations, rate)
    market = {"spot": 100, "vol_min": low, "vol_max": high, "rate": rate}
    market |= dict(zip(("correlation_min", "correlation_max"), correlations, strict=True))
    table = {"side": "ask" if sign > 0 else "bid"}
    return Problem(market, trades=trades, book=table, solver=solver), sign * value, error
