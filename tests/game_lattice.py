"""Independent prices for games and for barriers that are watched continuously, on one asset.

Explicit finite differences in the log price, with a node on each barrier. They share no code with
the product. Values are the holder's, in their own time's money. The market is flat.
"""

import itertools

import numba
import numpy as np
from scipy.interpolate import CubicSpline

from finite_differences import with_error

_REACH = 5.5  # standard deviations
_WITHIN_A_CELL = np.linspace(-0.5, 0.5, 65)[1::2]


def game_price(market, contract, credit=None):
    """The value, and a generous estimate of its error."""
    solve = _note if "autocall" in contract else _legs
    return with_error(lambda size: solve(_Mesh(market, contract, credit, size)), (30, 60, 120))


@numba.njit(fastmath=True)
def _roll(values, steps, rates, sign, discounts, sources, fixed, floors):
    """values[state, node] is tied to the state in `sources`, or to `fixed` if that is −1."""
    later = values.copy()
    for _ in range(steps):
        for state in range(len(values)):
            own = values[state]
            for i in range(1, len(own) - 1):
                up, down = own[i + 1] - own[i], own[i - 1] - own[i]
                calm, wild = (
                    rates[0, 0] * up + rates[0, 1] * down,
                    rates[1, 0] * up + rates[1, 1] * down,
                )
                value = own[i] + sign * max(sign * calm, sign * wild)
                later[state, i] = max(value * discounts[int(value > 0)], floors[state, i])
            later[state, 0] = 2 * later[state, 1] - later[state, 2]
            later[state, -1] = 2 * later[state, -2] - later[state, -3]
        for state in range(len(values)):
            for i in range(values.shape[1]):
                source = sources[state, i]
                if source != state:
                    later[state, i] = fixed[state, i] if source < 0 else later[source, i]
        values, later = later, values
    return values


class _Mesh:
    def __init__(self, market, contract, credit, size):
        self.market, self.contract = market, contract
        self.maturity = contract["maturity"]
        self.rate = market.get("rate", 0.0)
        self.loss = credit["intensity"] * (1 - credit["recovery"]) if credit else 0.0
        self.spacing = market["vol_max"] * np.sqrt(self.maturity) / size
        self.size = size

    def place(self, levels):
        """With a node on each of up to two levels."""
        logs = np.log(levels or [self.market["spot"]])
        if width := np.ptp(logs):
            self.spacing = width / (np.ceil(width / self.spacing * 30 / self.size) * self.size / 30)
        reach = _REACH * self.market["vol_max"] * np.sqrt(self.maturity)
        ends = (np.log(self.market["spot"]) + np.array([-reach, reach]) - logs[0]) / self.spacing
        self.logs = logs[0] + self.spacing * np.arange(int(ends[0]), int(ends[1]))
        self.prices = np.exp(self.logs)
        self.around = np.exp(self.logs + self.spacing * _WITHIN_A_CELL[:, None])

    def deferred(self, amounts, years):
        return amounts * np.exp(-(self.rate + self.loss * (amounts > 0)) * years)

    def roll(self, values, years, sources, fixed, floors):
        market = self.market
        steps = int(np.ceil(1.25 * years * (market["vol_max"] / self.spacing) ** 2))
        length = years / steps
        variances = np.array([market["vol_min"], market["vol_max"]]) ** 2
        drifts = self.rate - market.get("dividend", 0.0) - variances / 2
        rates = variances[:, None] / self.spacing + np.outer(drifts, [1, -1])
        sign = -1.0 if self.contract.get("side") == "bid" else 1.0
        discounts = np.exp(-length * (self.rate + np.array([0, self.loss])))
        rates *= length / (2 * self.spacing)
        return _roll(values, steps, rates, sign, discounts, sources, fixed, floors)

    def today(self, values):
        spot = np.log(self.market["spot"])
        near = np.abs(self.logs - spot) < 2.5 * self.spacing
        return float(CubicSpline(self.logs[near], values[near])(spot))


def _paid(legs, prices):
    total = np.zeros(prices.shape)
    for each in legs:
        over = prices - each.get("strike", 0)
        shapes = {"call": np.maximum(over, 0), "put": np.maximum(-over, 0), "forward": over}
        shapes |= {"digital_call": over >= 0, "digital_put": over < 0, "cash": 1}
        total += each.get("quantity", 1) * shapes[each["kind"]]
    return total


def _legs(mesh):
    """The states are live, and waiting to knock in. With exercise, payment is at once."""
    contract = mesh.contract
    barriers = contract.get("barriers", [])
    mesh.place([each["level"] for each in barriers])
    now = _paid(contract["legs"], mesh.prices)
    never = np.full(len(now), -np.inf)
    american = contract.get("exercise") == "american"
    sources = np.repeat([[0], [1]], len(now), axis=1)
    fixed = np.zeros(sources.shape)
    for each in sorted(barriers, key=lambda each: each["kind"].endswith("out")):
        side = 1 if each["kind"].startswith("up") else -1
        beyond = side * (mesh.prices / each["level"] - 1) > -1e-9
        if each["kind"].endswith("in"):
            sources[1, beyond] = 0
            continue
        sources[:, beyond] = -1
        fixed[:, beyond] = each.get("rebate", 0)
        if american:
            fixed[0, beyond] = np.maximum(fixed[0], now)[beyond]
    wait = contract.get("payment", mesh.maturity) - mesh.maturity
    final = mesh.deferred(_paid(contract["legs"], mesh.around), wait).mean(axis=0)
    values = np.where(sources < 0, fixed, (sources == 0) * final)
    rights = [] if isinstance(contract.get("exercise", ""), str) else contract["exercise"]
    floors = np.array([now if american else never, never])
    for later, time in itertools.pairwise(sorted({0, *rights, mesh.maturity}, reverse=True)):
        values = mesh.roll(values, later - time, sources, fixed, floors)
        if time in rights:
            values[0] = np.where(sources[0] == 0, np.maximum(values[0], now), values[0])
            values[1] = np.where(sources[1] == 0, values[0], values[1])
    return mesh.today(values[int(any(each["kind"].endswith("in") for each in barriers))])


def _note(mesh):
    """A state is twice the number of coupons missed, plus 1 if it has knocked in."""
    terms = mesh.contract["autocall"]
    initial = terms.get("initial", mesh.market["spot"])
    dates = terms["dates"]
    if isinstance(dates, int):
        dates = [mesh.maturity * (k + 1) / dates for k in range(dates)]
    mesh.place([terms["knock_in"] * initial])
    shares = mesh.around / initial
    states = np.arange(2 * (1 + len(dates) * terms.get("memory", False)))
    sources = np.repeat(states[:, None], len(mesh.prices), axis=1)
    continuous = terms.get("knock_in_dates") == "continuous"
    if continuous:
        sources[:, mesh.prices / initial < terms["knock_in"] + 1e-9] |= 1
    values = np.zeros(sources.shape)
    for k, time in reversed(list(enumerate(dates))):
        trigger, coupon = (np.resize(terms[key], len(dates))[k] for key in ("trigger", "coupon"))
        barrier = terms.get("coupon_barrier", trigger)
        unit = mesh.deferred(100.0, terms.get("payment_dates", dates)[k] - time)
        later = values.copy()
        for state in states:
            missed, knocked = divmod(state, 2)
            due = coupon * (1 + missed)
            earned = shares >= barrier
            rest = np.where(earned, later[knocked], later[min(state + 2, states[-2] + knocked)])
            if time == dates[-1]:
                down = knocked or (not continuous and shares < terms["knock_in"])
                put = np.minimum(shares / terms.get("strike", 1), 1)
                rest = unit * np.where(down, put, 1 + terms.get("final_coupon", 0))
            if time in terms.get("issuer_call", ()):
                rest = np.minimum(rest, unit * (1 + due * (barrier >= trigger)))
            paid = np.where(shares >= trigger, unit * (1 + due), unit * earned * due + rest)
            values[state] = paid.mean(axis=0)
        values = np.take_along_axis(values, sources, axis=0)
        years = time - (dates[k - 1] if k else 0)
        values = mesh.roll(values, years, sources, 0 * values, np.full(values.shape, -np.inf))
    return mesh.today(values[0])
