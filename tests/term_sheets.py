"""Seeded random markets that change with time, and contracts of every kind on them."""

import numpy as np

from helpers import leg


def random_market(rng, assets, maturity, floor=1.0):
    """`floor` is vol_min over vol_max. Dividends fall on a quarter, and can today or at the end."""

    def times(count):
        return np.sort(rng.uniform(0.05, 1.3, count) * maturity).tolist()

    highs = rng.uniform(0.12, 0.4, (3, assets))
    band = {"until": times(3)}
    spot = rng.uniform(85, 115, assets)
    paid = [*times(1), maturity * rng.choice([0.25, 0.5, 0.75]), maturity * rng.choice([0, 1, 0.4])]
    market = {
        "spot": spot.tolist(),
        "vol_min": band | {"values": (floor * highs).tolist()},
        "vol_max": band | {"values": highs.tolist()},
        "rate": {"times": times(2), "zero": rng.uniform(0.02, 0.035, 2).tolist()},
        "dividend": {"times": times(2), "zero": rng.uniform(0.01, 0.02, (2, assets)).tolist()},
        "cash_dividends": [
            {"time": time, "amount": rng.uniform(1, 6), "asset": int(rng.integers(assets)) + 1}
            for time in paid
        ],
    }
    return market | ({"correlation": rng.uniform(0, 0.7)} if assets > 1 else {})


def random_note(rng, spot):
    trigger = np.sort(rng.uniform(0.9, 1.1, 4))[::-1].tolist()
    terms = {"dates": 4, "trigger": trigger, "coupon": rng.uniform(0.01, 0.05)}
    terms |= {"knock_in": rng.uniform(0.6, 0.85), "strike": rng.choice([1, 0.9])}
    if rng.random() < 0.7:
        terms |= {"coupon_barrier": rng.uniform(0.7, 0.9), "memory": bool(rng.random() < 0.7)}
    if rng.random() < 0.5:
        terms["knock_in_dates"] = int(rng.choice([2, 4, 8]))
    if rng.random() < 0.5:
        terms["initial"] = (spot * rng.uniform(0.95, 1.2, len(spot))).tolist()
        terms["knocked_in"] = bool(rng.random() < 0.3)
        terms["missed_coupons"] = int(rng.integers(3)) * terms.get("memory", False)
    return {"autocall": terms}


def random_terms(rng, kind, level, maturity):
    """Legs, and what they apply to, for an underlying that is at a level today."""
    strikes = level * np.array([rng.uniform(0.85, 1), rng.uniform(1.05, 1.2)])
    past = (level * rng.uniform(0.9, 1.1, rng.integers(4))).tolist()
    terms = {} if kind == "final" else {"fixings": 4} | ({"past_fixings": past} if past else {})
    if kind == "barrier":
        side, effect = rng.choice(["up", "down"]), rng.choice(["in", "out"])
        barrier = level * (rng.uniform(1.08, 1.3) if side == "up" else rng.uniform(0.75, 0.92))
        terms["barriers"] = [{"kind": f"{side}_and_{effect}", "level": barrier}]
    elif kind != "final":
        terms["observe"] = kind
    if kind == "cliquet":
        strikes, terms = [-0.02, 0.1], terms | {"local_floor": -0.05, "local_cap": 0.07}
    if kind == "variance":
        strikes = [0.02, 0.1]
    legs = [leg("call", float(strikes[0])), leg("call", float(strikes[1]), -1)]
    if rng.random() < 0.5:
        legs.append(leg("put", float(strikes[1]), 0.5, maturity=maturity * rng.choice([0.5, 0.6])))
    return terms | {"legs": legs}
