"""The pathwise Hamilton-Jacobi equation of the paper's section 4.2, solved exactly.

Along piecewise-linear noise, with τ the time left and c the loss rate, the pathwise maximum over
all measurable discount rates in [0, c] solves

    du/dτ = c·max(−u, 0) + k·exp(−λτ),

where k is constant on each step: minus the hedge's gain on that step, per unit of time. λ is c for
the paper's hedge φ = exp(−c(T − t)), and 0 otherwise. The forcing keeps its sign within a step,
so u crosses zero at most once in it, and is in closed form on each side.
"""

import math

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import inlined, kernel


@inlined
def _integral(rate: float, length: float) -> float:
    """Of exp(−rate·s) over [0, length]."""
    return length if rate == 0 else -math.expm1(-rate * length) / rate


@inlined
def _flow(u: float, force: float, rate: float, decay: float, length: float) -> float:
    """Solves u′ = −rate·u + force·exp(−decay·s)."""
    return math.exp(-rate * length) * (u + force * _integral(decay - rate, length))


@kernel
def solve_pathwise(
    times: Floats, loss_rate: float, decay: float, gains: Floats, payoffs: Floats, out: Floats
) -> None:
    """out[path] = u today. `gains` is (step, path): minus the hedge's gain, before the decay."""
    for path in range(payoffs.size):
        out[path] = payoffs[path]
    for date in range(times.size - 2, -1, -1):
        length = times[date + 1] - times[date]
        weight = math.exp(-decay * (times[-1] - times[date + 1]))
        # The flow over a whole step is linear in u and the gain, on each side of zero.
        above = weight * _flow(0.0, 1.0, 0.0, decay, length) / length
        below = weight * _flow(0.0, 1.0, loss_rate, decay, length) / length
        survival = math.exp(-loss_rate * length)
        for path in range(payoffs.size):
            u = out[path]
            gain = gains[date, path]
            end = u + gain * above if u >= 0 else u * survival + gain * below
            if (end >= 0) != (u >= 0):  # u crosses zero, at the time `until` into the step
                force = gain * weight / length
                rate = 0.0 if u >= 0 else loss_rate
                relative = decay - rate
                if relative == 0:
                    until = -u / force
                else:
                    until = -math.log1p(relative * u / force) / relative
                force *= math.exp(-decay * until)
                end = _flow(0.0, force, loss_rate - rate, decay, length - until)
            out[path] = end
