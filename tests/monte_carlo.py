"""Independent values where the model is certain: plain simulation of a problem's tables.

It is written from the manual, and shares no code with the product. Times are in years.
"""

from typing import NamedTuple

import numpy as np

from finite_differences import payoff_of


class Simulated(NamedTuple):
    value: float
    stderr: float
    endings: np.ndarray | None  # an autocallable's chance of ending on each date
    knock_in: float | None


def accrued(curve, time):
    """The integral of a rate or a yield, which is a number, numbers by asset, or zero rates."""
    if not isinstance(curve, dict):
        return np.asarray(curve) * time
    times = np.append(0, curve["times"])
    totals = [0, *(t * np.asarray(z) for t, z in zip(times[1:], curve["zero"], strict=True))]
    at = min(max(np.searchsorted(times, time), 1), len(times) - 1)
    share = (time - times[at - 1]) / (times[at] - times[at - 1])
    return totals[at - 1] + share * (totals[at] - totals[at - 1])


def band_end(steps, time):
    if not isinstance(steps, dict):
        return np.asarray(steps, float)
    at = min(np.searchsorted(steps["until"], time), len(steps["until"]) - 1)
    return np.asarray(steps["values"][at], float)


def changes(market):
    curves = [each for each in market.values() if isinstance(each, dict)]
    times = {time for each in curves for time in each.get("times", each.get("until"))}
    return times | {each["time"] for each in market.get("cash_dividends", [])}


def growth(market, start, end):
    rate, dividend = market.get("rate", 0), market.get("dividend", 0)
    ends = [accrued(rate, time) - accrued(dividend, time) for time in (start, end)]
    return ends[1] - ends[0]


def schedule(given, maturity):
    return list(given) if np.ndim(given) else list(np.linspace(0, maturity, given + 1)[1:])


def prices_on(market, times, paths, rng):
    """By time, after any dividend, at the highest volatilities."""
    spot = np.atleast_1d(market["spot"]).astype(float)
    correlation = np.where(np.eye(len(spot)), 1, market.get("correlation", 0))
    normal, root = market.get("dynamics") == "normal", np.linalg.cholesky(correlation)
    prices, now, found = np.tile(spot, (paths, 1)), 0, {}
    for time in sorted({0, *times, *(each for each in changes(market) if each < max(times))}):
        grown = growth(market, now, time)
        deviation = band_end(market["vol_max"], (now + time) / 2) * np.sqrt(time - now)
        shocks = deviation * (rng.standard_normal(prices.shape) @ root.T)
        if normal:
            spread = np.sqrt(np.expm1(2 * grown) / (2 * grown)) if np.any(grown) else 1
            prices = prices * np.exp(grown) + spread * shocks
        else:
            prices = prices * np.exp(grown - deviation**2 / 2 + shocks)
        for each in market.get("cash_dividends", []):
            if each["time"] == time:
                prices[:, each.get("asset", 1) - 1] -= each["amount"]
        prices = found[time] = prices if normal else np.maximum(prices, 1e-300)
        now = time
    return found


def level_of(contract, prices):
    kind, assets = contract.get("underlying", "basket"), prices.shape[-1]
    if kind in ("max", "min"):
        return getattr(prices * contract.get("weights", 1), kind)(axis=-1)
    if kind == "outperformer":
        return np.exp(np.log(prices[..., 1:]).mean(axis=-1)) / prices[..., 0]
    weights = np.broadcast_to(contract.get("weights", 1 / assets), assets)
    return np.prod(prices**weights, axis=-1) if kind == "geometric" else prices @ weights


def simulated(market, contract, paths=400_000, loss_rate=0.0):
    """With a `loss_rate`, the contract must never be worth less than nothing."""

    def discount(time):
        return np.exp(-accrued(market.get("rate", 0), time) - loss_rate * time)

    def simulate(times):
        return prices_on(market, times, paths, np.random.default_rng(0))

    value_of = _note if "autocall" in contract else _legs
    values, *more = value_of(np.atleast_1d(market["spot"]), contract, simulate, discount)
    return Simulated(values.mean(), values.std() / np.sqrt(paths), *more)


def _legs(spot, contract, simulate, discount):
    maturity, past, total = contract["maturity"], contract.get("past_fixings", []), 0
    fixings = schedule(contract.get("fixings", []), maturity)
    prices = simulate([*fixings, *(each.get("maturity", maturity) for each in contract["legs"])])
    for each in contract["legs"]:
        due, observe = each.get("maturity", maturity), contract.get("observe", "final")
        level, times = level_of(contract, prices[due]), [time for time in fixings if time <= due]
        seen = [
            *(np.full_like(level, x) for x in past),
            *(level_of(contract, prices[t]) for t in times),
        ]
        if observe in ("average", "maximum", "minimum"):
            level = {"average": np.mean, "maximum": np.max, "minimum": np.min}[observe](
                seen, axis=0
            )
        elif observe != "final":
            seen = np.array(
                seen if past else [np.full_like(level, level_of(contract, spot)), *seen]
            )
            returns = seen[1:] / seen[:-1]
            if observe == "cliquet":
                limits = contract.get("local_floor", -np.inf), contract.get("local_cap", np.inf)
                level = np.clip(returns - 1, *limits).sum(axis=0)
            else:  # on even fixings
                level = np.mean(np.log(returns) ** 2, axis=0) / (fixings[1] - fixings[0])
        paid = payoff_of([{"quantity": 1} | each], level) * _live(
            contract.get("barriers", []), seen
        )
        if contract.get("underlying") == "outperformer" and "digital" not in each["kind"]:
            paid *= prices[due][:, 0]
        total += discount(due) * paid
    return total, None, None


def _live(barriers, seen):
    touched = {"in": [], "out": []}
    for each in barriers:
        side, _, effect = each["kind"].split("_")
        beyond = np.greater_equal if side == "up" else np.less_equal
        touched[effect].append(np.any(beyond(seen, each["level"]), axis=0))
    return np.any(touched["in"] or [True], axis=0) & ~np.any(touched["out"], axis=0)


class Note:
    """A state is the number of coupons owed, and whether the put has knocked in."""

    def __init__(self, spot, contract):
        self.contract, self.terms = contract, contract["autocall"]
        terms, maturity = self.terms, contract["maturity"]
        self.dates, self.initial = schedule(terms["dates"], maturity), terms.get("initial", spot)
        self.watched = schedule(terms.get("knock_in_dates", 1), maturity) * ("knock_in" in terms)
        self.times = sorted({*self.dates, *self.watched})
        self.start = terms.get("missed_coupons", 0), terms.get("knocked_in", False)

    def performance(self, prices):
        kind = self.contract.get("underlying")
        if kind in ("max", "min"):
            return getattr(prices / self.initial, kind)(axis=-1)
        initial = np.broadcast_to(self.initial, prices.shape[-1])
        return level_of(self.contract, prices) / level_of(self.contract, initial)

    def on(self, time, prices, owed, knocked):
        """The cash, whether it ends, and the new state."""
        terms, level = self.terms, self.performance(prices)
        knocked = knocked | ((time in self.watched) & (level < terms.get("knock_in", 0)))
        if time not in self.dates:
            return 0 * level, level < -np.inf, np.broadcast_to(owed, level.shape), knocked
        triggers = terms.get("trigger", 1)
        trigger, barrier = (
            np.broadcast_to(each, len(self.dates))[self.dates.index(time)]
            for each in (triggers, terms.get("coupon_barrier", triggers))
        )
        ended, paid = level >= trigger, level >= min(barrier, trigger)
        cash = ended + paid * terms.get("coupon", 0) * (owed + 1)
        if time == self.dates[-1]:
            rest = np.where(knocked, np.minimum(level / terms.get("strike", 1), 1), 1)
            cash, ended = cash + ~ended * rest, level > -np.inf
        owed = np.where(paid, 0, owed + 1) * terms.get("memory", False)
        return terms.get("notional", 100) * cash, ended, owed, knocked


def _note(spot, contract, simulate, discount):
    note = Note(spot, contract)
    prices, (owed, knocked) = simulate(note.times), note.start
    live, total, endings, ever = True, 0, [], knocked
    for time in note.times:
        cash, ended, owed, knocked = note.on(time, prices[time], owed, knocked)
        total, ever = total + live * discount(time) * cash, ever | (live & knocked)
        endings += [np.mean(live & ended)] * (time in note.dates)
        live &= ~ended
    return total, np.array(endings), np.mean(ever)
