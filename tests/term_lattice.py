"""Independent prices with uncertain volatility, curves and cash dividends, for one or two assets.

Explicit finite differences in the log forwards, which share no code with the product. A contract is
a function from a time, the prices and the later values by state, to the values by state.
"""

import itertools

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from finite_differences import payoff_of, roll_line, step_plane, with_error
from monte_carlo import Note, accrued, band_end, changes, growth, level_of, schedule

_REACH = 5.5  # standard deviations


def lattice_price(market, contract):
    """The value and a generous estimate of its error. The contract has legs or is a note."""
    spot, sign = np.atleast_1d(market["spot"]), -1 if contract.get("side") == "bid" else 1
    rules = (_NoteRules if "autocall" in contract else _LegRules)(spot, contract)
    value, error = with_error(
        lambda mesh: _solve(market, rules, sign, mesh),
        (40, 80, 160) if len(spot) == 1 else (7, 14, 28),
    )
    return sign * value, error


class _NoteRules:
    american = False

    def __init__(self, spot, contract):
        self.note = note = Note(spot, contract)
        self.times, self.start = note.times, note.start

    def states(self, time):
        """Just before it."""
        missed = sum(each < time for each in self.note.dates) * self.note.terms.get("memory", False)
        watched = any(each < time for each in self.note.watched)
        owed = {*range(missed), self.start[0] + missed}
        return list(itertools.product(owed, {self.start[1], self.start[1] or watched}))

    def value(self, time, prices, state, later, unit):
        cash, ended, owed, knocked = self.note.on(time, prices, *state)
        rest = sum(((owed == k) & (knocked == i)) * values for (k, i), values in later.items())
        return unit * cash + ~ended * rest


class _LegRules:
    """On the final level, with exercise, and one barrier at most. The state is whether touched."""

    start = False

    def __init__(self, spot, contract):
        self.contract, self.maturity = contract, contract["maturity"]
        self.legs = [{"quantity": 1, "maturity": self.maturity} | each for each in contract["legs"]]
        self.fixings = schedule(contract.get("fixings", []), self.maturity)
        self.american = contract.get("exercise") == "american"
        self.rights = [] if self.american else contract.get("exercise", [])
        self.times = sorted(
            {*self.fixings, *self.rights, *(each["maturity"] for each in self.legs)}
        )
        (self.barrier,) = contract.get("barriers", [{"kind": "up_and_out", "level": np.inf}])

    def states(self, time):
        return [False, True] if self.fixings else [False]

    def pay(self, legs, prices, touched):
        live = touched == self.barrier["kind"].endswith("in")
        return live * payoff_of(legs, level_of(self.contract, prices))

    def exercise(self, time, prices, touched):
        return self.pay([each for each in self.legs if each["maturity"] >= time], prices, touched)

    def value(self, time, prices, touched, later, unit):
        side = 1 if self.barrier["kind"].startswith("up") else -1
        beyond = side * (level_of(self.contract, prices) - self.barrier["level"]) >= 0
        touched = touched | (beyond & (time in self.fixings))
        due = self.pay([each for each in self.legs if each["maturity"] == time], prices, touched)
        held = unit * due + sum((touched == state) * values for state, values in later.items())
        if time < self.maturity and (self.american or time in self.rights):
            return np.maximum(held, unit * self.exercise(time, prices, touched))
        return held


def _solve(market, rules, sign, mesh):
    spot, maturity = np.atleast_1d(market["spot"]), rules.times[-1]
    times = sorted({0, *rules.times, *(each for each in changes(market) if each < maturity)})
    bands = [
        [
            np.broadcast_to(band_end(market[key], (a + b) / 2), len(spot))
            for key in ("vol_min", "vol_max")
        ]
        for a, b in itertools.pairwise(times)
    ]
    spacings = np.max([high for _, high in bands], axis=0) * np.sqrt(maturity) / mesh
    axes = np.outer(spacings, np.arange(-int(_REACH * mesh), int(_REACH * mesh) + 1))
    logs = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    within = np.linspace(-0.5, 0.5, 33 if len(spot) == 1 else 7)[1::2]

    def prices(time, offsets=0):
        return spot * np.exp(growth(market, 0, time) + logs + spacings * offsets)

    def unit(time):
        return sign * np.exp(-accrued(market.get("rate", 0), time))

    def exercised(time, values):
        own = {state: unit(time) * rules.exercise(time, prices(time), state) for state in values}
        return {state: np.maximum(each, own[state]) for state, each in values.items()}

    values = {}
    for index, time in reversed(list(enumerate(times))):
        paid = np.zeros(len(spot))
        for each in market.get("cash_dividends", []):
            paid[each.get("asset", 1) - 1] += each["amount"] * (each["time"] == time)
        if time in rules.times or paid.any():  # each node has the mean over its cell
            totals = dict.fromkeys(rules.states(time), 0)
            for offsets in itertools.product(within, repeat=len(spot)):
                after = np.maximum(prices(time, np.array(offsets)) - paid, 1e-9)
                where = np.clip(np.log(after / spot) - growth(market, 0, time), *axes.T[[0, -1]])
                later = values
                if paid.any():
                    later = {k: RegularGridInterpolator(axes, v)(where) for k, v in values.items()}
                for state in totals:
                    totals[state] += rules.value(time, after, state, later, unit(time))
            values = {state: total / len(within) ** len(spot) for state, total in totals.items()}
        if paid.any() and (rules.american or time in getattr(rules, "rights", [])):
            values = exercised(time, values)
        if index:
            (low, high), years = bands[index - 1], time - times[index - 1]
            steps = int(np.ceil(1.5 * years * np.sum((high / spacings) ** 2))) + 1
            ends = [
                market.get(f"correlation_{end}", market.get("correlation"))
                for end in ("min", "max")
            ]
            for step in range(steps):
                for state, each in values.items():
                    if len(spot) == 1:
                        shares = np.array([low[0], high[0]]) ** 2 * years / steps / spacings[0] ** 2
                        values[state] = roll_line(each, 1, *shares, spacings[0])
                    else:
                        values[state] = step_plane(
                            each, years / steps, spacings, low.copy(), high.copy(), np.array(ends)
                        )
                if rules.american and (steps - 1 - step) % 8 == 0:
                    values = exercised(time - (step + 1 - 1e-6) * years / steps, values)
    return values[rules.start][(len(axes[0]) // 2,) * len(spot)]
