"""Independent asks for one and two assets: explicit finite differences in the log forwards.

They share no code with the product. Each returns a value and a generous estimate of its error,
from three meshes.
"""

import numba
import numpy as np

_REACH = 5.5  # standard deviations


def payoff_of(legs, levels):
    total = np.zeros(np.shape(levels))
    for each in legs:
        over = levels - each["strike"]
        shapes = {
            "call": np.maximum(over, 0),
            "put": np.maximum(-over, 0),
            "digital_call": over >= 0,
            "digital_put": over < 0,
        }
        total += each.get("quantity", 1) * shapes[each["kind"]]
    return total


def with_error(solve, meshes):
    coarse, middle, fine = map(solve, meshes)
    return fine, 2.5 * max(abs(fine - middle), abs(middle - coarse) / 2) + 1e-5 * abs(fine)


@numba.njit(fastmath=True)
def roll_line(values, steps, calm, wild, spacing):
    """A monotone scheme, in which a linear function of the forward stays exactly as it is."""
    up, down = 1 / (1 + np.exp(spacing)), 1 / (1 + np.exp(-spacing))
    later = values.copy()
    for _ in range(steps):
        for i in range(1, len(values) - 1):
            bend = up * values[i + 1] + down * values[i - 1] - values[i]
            later[i] = values[i] + max(calm * bend, wild * bend)
        values, later = later, values
    return values


def one_asset(legs, spot, vol_min, vol_max, maturity, rate=0.0, dividend=0.0, american=False):
    def solve(per_deviation):
        spacing = vol_max * np.sqrt(maturity) / per_deviation
        half = int(_REACH * per_deviation)
        logs = spacing * np.arange(-half, half + 1)

        def paid(time, offsets):
            prices = spot * np.exp((rate - dividend) * time + logs[:, None] + spacing * offsets)
            return np.exp(-rate * time) * payoff_of(legs, prices).mean(axis=1)

        values = paid(maturity, np.linspace(-0.5, 0.5, 65)[1::2])
        dates = per_deviation**2 // 8 if american else 1
        steps = int(np.ceil(1.25 * per_deviation**2 / dates))
        shares = np.array([vol_min, vol_max]) ** 2 * maturity / (dates * steps) / spacing**2
        for date in reversed(range(dates)):
            values = roll_line(values, steps, *shares, spacing)
            if american:
                values = np.maximum(values, paid(maturity * date / dates, np.zeros(1)))
        return values[half]

    return with_error(solve, (60, 120, 240) if american else (100, 200, 400))


@numba.njit(fastmath=True)
def _best_on_edge(own, cross, other, fixed, low, high):
    """The most of ½·own·s² + cross·s·fixed + ½·other·fixed², for s between low and high."""
    inside = min(max(-cross * fixed / min(own, -1e-300), low), high)
    best = -np.inf
    for s in (low, inside, high):
        best = max(best, 0.5 * own * s * s + cross * s * fixed)
    return best + 0.5 * other * fixed * fixed


@numba.njit(fastmath=True)
def step_plane(values, length, spacings, low, high, correlations):
    later, (a, b) = values.copy(), spacings
    for i in range(1, values.shape[0] - 1):
        for j in range(1, values.shape[1] - 1):
            here, east, west = values[i, j], values[i + 1, j], values[i - 1, j]
            north, south = values[i, j + 1], values[i, j - 1]
            first = (east - 2 * here + west) / a**2 - (east - west) / (2 * a)
            second = (north - 2 * here + south) / b**2 - (north - south) / (2 * b)
            rising = values[i + 1, j + 1] + values[i - 1, j - 1]
            mixed = (rising - values[i + 1, j - 1] - values[i - 1, j + 1]) / (4 * a * b)
            cross, best = max(correlations[0] * mixed, correlations[1] * mixed), -np.inf
            for end in (low, high):  # the Hamiltonian is homogeneous, so its best is on an edge
                best = max(best, _best_on_edge(first, cross, second, end[1], low[0], high[0]))
                best = max(best, _best_on_edge(second, cross, first, end[0], low[1], high[1]))
            later[i, j] += length * best
    return later


def two_assets(legs, underlying, vol_min, vol_max, correlations, maturity, rate, american=False):
    """Both start at 100. The scheme is not monotone, so it is only for bands well above zero."""
    low, high = np.array(vol_min), np.array(vol_max)

    def solve(per_deviation):
        spacings, half = high * np.sqrt(maturity) / per_deviation, int(_REACH * per_deviation)
        logs = np.outer(spacings, np.arange(-half, half + 1))

        def paid(time, shifts=(0, 0)):
            first, second = 100 * np.exp(rate * time + logs + (spacings * shifts)[:, None])
            return np.exp(-rate * time) * payoff_of(legs, underlying(first[:, None], second))

        offsets = np.linspace(-0.5, 0.5, 13)[1::2]
        values = np.mean([paid(maturity, (a, b)) for a in offsets for b in offsets], axis=0)
        steps = 3 * per_deviation**2
        for date in reversed(range(steps)):
            values = step_plane(
                values, maturity / steps, spacings, low, high, np.array(correlations)
            )
            if american:
                values = np.maximum(values, paid(maturity * date / steps))
        return values[half, half]

    return with_error(solve, (6, 12, 24))


def book_of_two(payments, vol_min, vol_max, correlations, rate):
    """`payments` has a function of the two prices for some quarters, counted from 1."""
    low, high = np.array(vol_min), np.array(vol_max)
    maturity = max(payments) / 4

    def solve(per_deviation):
        spacings, half = high * np.sqrt(maturity) / per_deviation, int(_REACH * per_deviation)
        logs = np.outer(spacings, np.arange(-half, half + 1))
        offsets = np.linspace(-0.5, 0.5, 13)[1::2]

        def paid(quarter, shifts):
            first, second = 100 * np.exp(rate * quarter / 4 + logs + (spacings * shifts)[:, None])
            return np.exp(-rate * quarter / 4) * payments[quarter](first[:, None], second)

        values = np.zeros((2 * half + 1,) * 2)
        steps = -(-3 * per_deviation**2 // max(payments))
        for quarter in range(max(payments), 0, -1):
            if quarter in payments:
                values += np.mean([paid(quarter, (a, b)) for a in offsets for b in offsets], axis=0)
            for _ in range(steps):
                values = step_plane(
                    values, 0.25 / steps, spacings, low, high, np.array(correlations)
                )
        return values[half, half]

    return with_error(solve, (8, 16, 32))
