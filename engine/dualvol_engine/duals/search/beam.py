"""Forward dynamic programming in hindsight, on exact states and without derivatives.

Each path keeps a beam of partial control sequences. At every date each tries a few controls, the
results are binned by the underlying, and the best of each bin goes on. The policy's own sequence
always does. Every value returned belongs to a real sequence, so the search can only stop short.
"""

import numpy as np

from dualvol_engine.duals.search.steering import Steering
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.processes.controls import Controls

# Sequences further behind the leader than this share of the worst are not worth a bin.
_SHARE_KEPT = 0.6


class Beam:
    """With costate `residuals`, (path, step, asset), the policy and the scores follow them."""

    def __init__(
        self, steering: Steering, noise: Floats, width: int, residuals: Floats | None = None
    ) -> None:
        self.steering = steering
        self.stepper = steering.stepper
        self.values = steering.values
        self.noise = noise
        self.width = width
        self.residuals = residuals

    def search(self) -> Sequences:
        """Arrays are (path, member), or flat with each path's members in turn."""
        stepper = self.stepper
        fence = self.steering.fence
        paths = len(self.noise)
        rows = np.arange(paths)[:, None]
        states = stepper.starts(paths)
        totals = np.zeros((paths, 1))
        weights = np.ones((paths, 1))
        tally = fence.start(paths)
        best = np.full(paths, -np.inf)
        ends = np.zeros(paths, int)
        trail = []
        for date, next_value in enumerate(self.values[1:]):
            # Every member tries every option.
            members = totals.shape[1]
            noise = np.repeat(self.noise[:, date], members, axis=0)
            drawn = None if self.residuals is None else self.residuals[:, date].repeat(members, 0)
            chosen = self.steering.decide(date, states, noise, drawn, tally)
            controls = self.propose(date, states, noise, chosen)
            options = controls.shape[1]
            step = stepper.advance(date, next_value, states, controls, noise)
            gains = step.gains + step.discounts * controls.correlation_slack
            gains -= fence.charges(date, tally, weights.ravel())[:, None]
            totals = totals[..., None] + weights[..., None] * gains.reshape(paths, members, -1)
            totals = totals.reshape(paths, -1)
            weights = weights[..., None] * step.discounts.reshape(paths, members, -1)
            weights = weights.reshape(paths, -1)
            after = step.states.reshape(*totals.shape, -1)

            # Those that end here compete with the best so far.
            last = date + 1 == stepper.process.steps
            if last:
                paid = stepper.payoff(after.reshape(totals.size, -1))
                ended = totals + weights * paid.reshape(paths, -1)
            else:
                ended = np.where(weights == 0, totals, -np.inf)
            ends[ended.max(axis=1) > best] = date
            best = np.maximum(best, ended.max(axis=1))

            # The others compete for the beam.
            kept = np.tile(np.arange(1 if last else totals.shape[1]), (paths, 1))
            if not last and totals.shape[1] > self.width:
                ahead = self.steering.charges_ahead(date, tally).sum(axis=1)
                ahead = ahead.repeat(options).reshape(paths, -1)
                scores = totals + weights * (self._prospects(date + 1, after) - ahead)
                kept = self.select(date + 1, np.where(weights == 0, -np.inf, scores), after)
            # The trail has the beam and, after it, the best sequence that ends here.
            columns = np.column_stack([kept, ended.argmax(axis=1)])
            used = controls.reshape(*totals.shape)[rows, columns]
            trail.append((used, columns // options))
            parents = (members * rows + kept // options).ravel()
            taken = used.choices[:, :-1].reshape(kept.size, -1)
            shocks = fence.directions.shocks(date, states[parents], taken, noise[parents])
            tally = fence.after(tally.pick(parents), shocks)
            states = after[rows, kept].reshape(kept.size, -1)
            totals = totals[rows, kept]
            weights = weights[rows, kept]
        return Sequences(best, _backtrack(trail, ends))

    def propose(self, date: int, states: Floats, noise: Floats, chosen: Controls) -> Controls:
        """(n, option), for the members of every path's beam in turn."""
        return self.stepper.candidates(date, states, noise, chosen)

    def select(self, date: int, scores: Floats, states: Floats) -> Ints:
        """Column 0, and the best of each of width − 1 equally full bins of the better columns."""
        paths, count = scores.shape
        bins = self.width - 1
        levels = self.stepper.process.level(date, states.reshape(scores.size, -1)).reshape(
            paths, -1
        )
        size = max(int(_SHARE_KEPT * count) // bins, 1)
        better = np.argsort(-scores, axis=1, kind="stable")[:, : size * bins]
        by_level = np.argsort(np.take_along_axis(levels, better, axis=1), axis=1, kind="stable")
        ranks = by_level.reshape(paths, bins, size).min(axis=2)
        return np.pad(np.take_along_axis(better, ranks, axis=1), [(0, 0), (1, 0)])

    def _prospects(self, date: int, states: Floats) -> Floats:
        flat = states.reshape(-1, states.shape[2])
        values = self.values[date](flat).reshape(states.shape[:2])
        if self.residuals is None:
            return values
        prices = states[..., : self.residuals.shape[2]]
        return values + np.einsum(
            "pkj,pj->pk", np.log(prices / prices[:, :1]), self.residuals[:, date - 1]
        )


def _backtrack(trail: list[tuple[Controls, Ints]], ends: Ints) -> Controls:
    rows = np.arange(len(ends))
    columns = np.zeros_like(ends)
    sequence = []
    for date, (controls, parents) in reversed(list(enumerate(trail))):
        columns = np.where(ends == date, -1, columns)
        sequence.append(controls[rows, columns])
        columns = parents[rows, columns]
    return Controls.joined(np.stack, sequence[::-1], axis=1)
