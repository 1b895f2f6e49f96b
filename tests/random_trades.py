"""Seeded random trades of every kind, under bands as wide as real stocks have had."""

import numpy as np

from helpers import leg
from monte_carlo import level_of
from term_sheets import random_note, random_terms

# name: (underlying, assets, what the legs apply to)
KINDS = {
    "one asset": ("basket", 1, "final"),
    "american": ("basket", 1, "american"),
    "average": ("basket", 1, "average"),
    "maximum": ("basket", 1, "maximum"),
    "cliquet": ("basket", 1, "cliquet"),
    "variance": ("basket", 1, "variance"),
    "barrier": ("basket", 1, "barrier"),
    "note": ("basket", 1, "note"),
    "credit": ("basket", 1, "credit"),
    "geometric average": ("geometric", 3, "average"),
    "outperformer": ("outperformer", 2, "final"),
    "pair": ("basket", 2, "final"),
    "long-short": ("long-short", 4, "final"),
    "basket": ("basket", 6, "final"),
    "basket bermudan": ("basket", 4, "bermudan"),
    "basket average": ("basket", 5, "average"),
    "basket minimum": ("basket", 3, "minimum"),
    "basket cliquet": ("basket", 3, "cliquet"),
    "basket barrier": ("basket", 4, "barrier"),
    "worst-of": ("min", 2, "final"),
    "best-of four": ("max", 4, "final"),
    "worst-of average": ("min", 2, "average"),
    "worst-of note": ("min", 2, "note"),
}


def random_trade(kind, seed):
    """The market, the contract and the credit. A basket's first band is about 15% to 80%."""
    underlying, assets, terms = KINDS[kind]
    rng = np.random.default_rng([6, seed, list(KINDS).index(kind)])
    high = rng.uniform(0.2, 0.45, assets)
    low = high * rng.uniform(0.35, 0.7, assets)
    if assets > 2:
        low[0], high[0] = rng.uniform(0.1, 0.2), rng.uniform(0.7, 0.9)
    spot = rng.uniform(85, 115, assets)
    market = {"spot": spot.tolist(), "vol_min": low.tolist(), "vol_max": high.tolist()}
    market |= {"rate": rng.uniform(0, 0.05), "dividend": rng.uniform(0, 0.03)}
    market |= {"correlation": rng.uniform(0.1, 0.7)} if assets > 1 else {}

    maturity = float(rng.choice([0.5, 1, 2]))
    contract = {"maturity": maturity, "underlying": underlying}
    contract["side"] = str(rng.choice(["ask", "bid"]))
    if underlying == "long-short":
        contract |= {"underlying": "basket", "weights": [0.6, 0.6, -0.3, -0.4]}
    if terms == "note":
        return market, contract | random_note(rng, spot), None
    observed = "final" if terms in ("american", "bermudan", "credit") else terms
    contract |= random_terms(rng, observed, level_of(contract, spot), maturity)
    if terms in ("american", "bermudan"):
        dates = "american" if terms == "american" else [maturity / 4, maturity / 2]
        contract |= {"exercise": dates, "side": "ask"}
    if terms == "credit":
        return market, contract | {"side": "bid"}, {"intensity": 0.1, "recovery": 0}
    return market, contract, None


def with_legs(contract, *legs):
    return contract | {"legs": [*contract["legs"], *legs]}


def cash(amount, apart):
    """Two forwards, whose strikes are `apart`."""
    return leg("forward", 1e-2 * apart, amount / apart), leg(
        "forward", 1.01 * apart, -amount / apart
    )
