"""Forward dynamic programming in hindsight, on exact states and without derivatives.

Each path keeps a beam of partial control sequences. At every date each tries a few controls, the
results are binned by the underlying, and the best of each bin goes on. The policy's own sequence
always does. Every value returned belongs to a real sequence, so the search can only stop short.
"""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.search.route import Routes
from dualvol_engine.schemes.search.steering import Steering

# Sequences further behind the leader than this share of the worst are not worth a bin.
_SHARE_KEPT = 0.6


class Beam:
    """With `leans`, (path, step, asset), the policy tilts along them and scores count them."""

    def __init__(
        self, steering: Steering, noise: Floats, width: int, leans: Floats | None = None
    ) -> None:
        self.steering, self.scheme, self.fitted = steering, steering.scheme, steering.fitted
        self.noise, self.width, self.leans = noise, width, leans

    def search(self) -> Routes:
        scheme, paths, rows = self.scheme, len(self.noise), np.arange(len(self.noise))[:, None]
        states, totals, weights = scheme.starts(paths), np.zeros((paths, 1)), np.ones((paths, 1))
        best, ends, trail = np.full(paths, -np.inf), np.zeros(paths, int), []
        fence = self.steering.fence
        tally = fence.start(paths)
        for date, later in enumerate(self.fitted[1:]):
            before, members = states, totals.shape[1]
            noise = np.repeat(self.noise[:, date], members, axis=0)
            leans = None if self.leans is None else np.repeat(self.leans[:, date], members, axis=0)
            chosen = self.steering.decide(date, states, noise, leans, tally)
            controls = self.propose(date, states, noise, chosen)
            step = scheme.advance(date, later, states, controls, noise)
            gains = step.gains + step.discounts * scheme.credits(controls)
            gains -= fence.charges(date, tally, weights.ravel())[:, None]
            gains, discounts = (
                each.reshape(paths, members, -1) for each in (gains, step.discounts)
            )
            totals = (totals[..., None] + weights[..., None] * gains).reshape(paths, -1)
            weights = (weights[..., None] * discounts).reshape(paths, -1)
            states, last = step.states.reshape(*totals.shape, -1), date + 2 == len(self.fitted)

            if last:
                paid = scheme.payoff(states.reshape(totals.size, -1))
                ended = totals + weights * paid.reshape(paths, -1)
            else:
                ended = np.where(weights == 0, totals, -np.inf)
            ends[ended.max(axis=1) > best] = date
            best = np.maximum(best, ended.max(axis=1))
            kept = np.tile(np.arange(1 if last else totals.shape[1]), (paths, 1))
            if not last and totals.shape[1] > self.width:
                ahead = self.steering.charges_ahead(date, tally).sum(axis=1)
                ahead = ahead.repeat(controls.shape[1]).reshape(paths, -1)
                scores = totals + weights * (self._prospects(date + 1, states) - ahead)
                kept = self.select(date + 1, np.where(weights == 0, -np.inf, scores), states)
            # The trail has the beam and, after it, the best sequence that ends here.
            columns = np.column_stack([kept, ended.argmax(axis=1)])
            used = controls.reshape(*totals.shape, -1)[rows, columns]
            trail.append((used, columns // controls.shape[1]))
            states = states[rows, kept].reshape(kept.size, -1)
            totals, weights = totals[rows, kept], weights[rows, kept]
            parents = (members * rows + kept // controls.shape[1]).ravel()
            taken = used[:, :-1].reshape(kept.size, -1)
            shocks = fence.shocks(scheme, date, before[parents], taken, noise[parents])
            tally = fence.after(tally.pick(parents), shocks)
        return Routes(best, _backtrack(trail, ends))

    def propose(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """(n, option, control), for the members of every path's beam in turn."""
        return self.scheme.alternatives(date, states, noise, chosen)

    def select(self, date: int, scores: Floats, states: Floats) -> Ints:
        """Column 0, and the best of each of width − 1 equally full bins of the better columns."""
        (paths, count), bins = scores.shape, self.width - 1
        levels = self.scheme.observed(date, states.reshape(scores.size, -1)).reshape(paths, -1)
        size = max(int(_SHARE_KEPT * count) // bins, 1)
        better = np.argsort(-scores, axis=1, kind="stable")[:, : size * bins]
        by_level = np.argsort(np.take_along_axis(levels, better, axis=1), axis=1, kind="stable")
        ranks = by_level.reshape(paths, bins, size).min(axis=2)
        return np.pad(np.take_along_axis(better, ranks, axis=1), [(0, 0), (1, 0)])

    def _prospects(self, date: int, states: Floats) -> Floats:
        flat = states.reshape(-1, states.shape[2])
        values = self.scheme.value(date, self.fitted[date], flat).reshape(states.shape[:2])
        if self.leans is None:
            return values
        prices = states[..., : self.leans.shape[2]]
        return values + np.einsum(
            "pkj,pj->pk", np.log(prices / prices[:, :1]), self.leans[:, date - 1]
        )


def _backtrack(trail: list[tuple[Floats, Ints]], ends: Ints) -> Floats:
    rows, columns, sequence = np.arange(len(ends)), np.zeros_like(ends), []
    for date, (controls, parents) in reversed(list(enumerate(trail))):
        columns = np.where(ends == date, -1, columns)
        sequence.append(controls[rows, columns])
        columns = parents[rows, columns]
    return np.stack(sequence[::-1], axis=1)
