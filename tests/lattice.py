"""Independent values for one asset: an explicit, monotone lattice in the log price.

It shares no code with the product. The volatility may change at each of its many small steps.
"""

import numpy as np


class Lattice:
    def __init__(self, vol_min=0.1, vol_max=0.2, rate=0.0, spacing=0.005, half=200):
        self.vols, self.rate, self.spacing, self.middle = (vol_min, vol_max), rate, spacing, half
        self.ratios = np.exp(spacing * np.arange(-half, half + 1))

    def roll(self, values, years, floor=-np.inf):
        """The ask `years` earlier. The price is the last axis, and its far ends stay linear."""
        steps = int(np.ceil(1.5 * years * (self.vols[1] / self.spacing) ** 2))
        values, length = values.astype(float), years / steps
        for _ in range(steps):
            slope = (values[..., 2:] - values[..., :-2]) / (2 * self.spacing)
            gamma = np.diff(values, 2) / self.spacing**2 - slope
            variance = np.where(gamma > 0, self.vols[1], self.vols[0]) ** 2
            values[..., 1:-1] += length * (
                variance * gamma / 2 + self.rate * (slope - values[..., 1:-1])
            )
            values[..., 0] = 2 * values[..., 1] - values[..., 2]
            values[..., -1] = 2 * values[..., -2] - values[..., -3]
            values = np.maximum(values, floor)
        return values

    def share_above(self, ratio):
        """Of each node's cell, so that a jump counts the same wherever it falls."""
        return np.clip(np.log(self.ratios / ratio) / self.spacing + 0.5, 0, 1)

    def with_state(self, states, start, update, payoff, fixings):
        """A year's contract on a running state, interpolated at each of its even fixings."""
        prices = 100 * self.ratios
        values = payoff(update(states[:, None], prices))
        for _ in range(fixings - 1):
            values = self.roll(values, 1 / fixings)
            columns = zip(prices, values.T, strict=True)
            values = np.array([np.interp(update(states, x), states, each) for x, each in columns]).T
        return np.interp(start, states, self.roll(values, 1 / fixings)[:, self.middle])

    def with_returns(self, sums, term, payoff, fixings):
        """A year's contract on a sum of functions of the returns, which restart at each fixing."""
        values = payoff(sums)
        for _ in range(fixings):
            ahead = np.interp(sums[:, None] + term(self.ratios), sums, values)
            values = self.roll(ahead, 1 / fixings)[:, self.middle]
        return np.interp(0, sums, values)
