"""Seeded random games, and barriers that are watched continuously, on one asset."""

import numpy as np

from helpers import leg

KINDS = (
    "american bid",
    "ask with credit",
    "exercise with credit",
    "barrier",
    "two barriers",
    "american barrier",
    "callable note",
    "snowball",
)


def random_game(rng, kind):
    """A market, a contract, and credit or None."""
    low = rng.uniform(0.1, 0.3)
    market = {"spot": 100.0, "vol_min": low, "vol_max": low * rng.uniform(1.15, 2.2)}
    market |= {"rate": rng.uniform(0, 0.06), "dividend": rng.uniform(0, 0.04)}
    maturity = float(rng.choice([0.5, 1, 2]))
    deviation = market["vol_max"] * maturity**0.5
    contract = {"maturity": maturity, "side": str(rng.choice(["ask", "bid"]))}
    credit = {"intensity": rng.uniform(0.02, 0.15), "recovery": rng.uniform(0, 0.5)}
    if kind in ("callable note", "snowball"):
        note = _note(rng, maturity, deviation, kind == "snowball")
        return market, contract | {"autocall": note}, credit if rng.random() < 0.25 else None
    contract["legs"] = _legs(rng, deviation)
    if "barrier" in kind:
        contract |= _barriers(rng, deviation, 1 + (kind == "two barriers"))
    if kind == "ask with credit":
        contract["legs"].append({"kind": "cash", "quantity": -rng.uniform(0, 5)})
        return market, contract | {"side": "ask", "payment": maturity + 0.25}, credit
    if kind in ("barrier", "two barriers"):
        return market, contract, None
    dated = kind != "american barrier" and rng.random() < 0.3
    contract["exercise"] = [maturity * k / 4 for k in (1, 2, 3)] if dated else "american"
    if kind == "american bid":
        contract["side"] = "bid"
    return market, contract, credit if kind == "exercise with credit" else None


def _legs(rng, deviation):
    kind = str(rng.choice(["call", "put"]))
    near = 100 * np.exp(deviation * rng.uniform(-0.25, 0.25))
    far = near * np.exp(deviation * rng.uniform(0.3, 0.8) * (1 if kind == "call" else -1))
    return [leg(kind, near), leg(kind, far, -rng.choice([0, 0.5, 1]))]


def _barriers(rng, deviation, count):
    barriers = []
    for side in rng.permutation([-1, 1])[:count]:
        level = 100 * np.exp(side * deviation * rng.uniform(0.3, 1.2))
        effect = "in" if rng.random() < 0.35 else "out"
        barrier = {"kind": f"{'up' if side > 0 else 'down'}_and_{effect}", "level": level}
        has_rebate = effect == "out" and rng.random() < 0.5
        barriers.append(barrier | ({"rebate": rng.uniform(0.5, 3)} if has_rebate else {}))
    return {"fixings": "continuous", "barriers": barriers}


def _note(rng, maturity, deviation, snowball):
    count = int(rng.choice([4, 6]))
    dates = [maturity * (k + 1) / count for k in range(count)]
    yearly = rng.uniform(0.05, 0.15)
    note = {"dates": dates, "knock_in": float(np.exp(-deviation * rng.uniform(0.6, 1.3)))}
    note["payment_dates"] = [each + 0.02 for each in dates]
    if snowball or rng.random() < 0.5:
        note["knock_in_dates"] = "continuous"
    if snowball:
        coupons = [yearly * each for each in dates]
        return note | {"trigger": 1.03, "coupon": coupons, "final_coupon": coupons[-1]}
    note |= {"trigger": float(rng.choice([1.1, 1000])), "coupon": yearly * maturity / count}
    note |= {"coupon_barrier": float(rng.choice([0, 0.8])), "memory": bool(rng.random() < 0.4)}
    return note | {"issuer_call": dates[int(rng.integers(2)) : -1]}
