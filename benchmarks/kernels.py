"""Kernels on one thread, against plain baselines."""

import math
from collections.abc import Iterator

import numba
import numpy as np
import scipy.integrate
import scipy.optimize

from benchmarks.common import Figure, basket, planned, timed, training_blocks
from dualvol.reproduce import cva_problem
from dualvol_engine.duals.search.hindsight import Hindsight
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.processes.controls import Controls
from dualvol_engine.schemes.stepped import regressed


def _rng() -> np.random.Generator:
    return generator(0, Stream.DUAL)


@numba.njit
def _scalar_loop(rng: np.random.Generator, count: int) -> float:
    total = 0.0
    for _ in range(count):
        total += math.exp(0.01 * rng.standard_normal())
    return total


def policy() -> Iterator[Figure]:
    plan = planned(basket(100))
    scheme, paths = plan.scheme, 512
    coefficients, count = regressed(scheme, training_blocks(plan)), paths * scheme.steps * 100
    ours = min(timed(scheme.policy, coefficients, _rng(), paths)[0] for _ in range(4)) / count
    plain = min(timed(_scalar_loop, np.random.default_rng(0), count)[0] for _ in range(4)) / count
    yield Figure(
        "policy pass per asset-step, 100 assets",
        f"{1e9 * ours:.1f} ns",
        f"{1e9 * plain:.1f} ns: a compiled loop of one normal and one exp",
        f"{ours / plain:.2f}× the time",
    )


def dual_search() -> Iterator[Figure]:
    plan = planned(basket(10, steps=24))
    scheme, paths, compared = plan.scheme, 32, 3
    coefficients = regressed(scheme, training_blocks(plan))
    scheme.dual(coefficients, None, _rng(), 1)
    seconds, ours = timed(scheme.dual, coefficients, None, _rng(), paths)
    fitted, market, steps = scheme.value_functions(coefficients), scheme.trade.overall, scheme.steps
    low, high = (np.tile(end, steps) for end in (market.vol_min, market.vol_max))
    fence = scheme.maximiser.fence(fitted)

    def polytope(noise: Floats) -> float:
        search = Hindsight(scheme.stepper, fitted, noise[None], fence)

        def loss(sigma: Floats) -> float:
            choices = np.pad(sigma.reshape(1, steps, -1), [(0, 0), (0, 0), (0, 1)])  # scenario 0
            visits = search.replay(Controls.of(choices))
            return -Sequences.of(scheme.stepper, visits).values[0] - fence.cost

        bounds, options = scipy.optimize.Bounds(low, high), {"maxfev": 5000}
        start = (low + high) / 2
        return -scipy.optimize.minimize(
            loss, start, method="Nelder-Mead", bounds=bounds, options=options
        ).fun

    plain, theirs = timed(lambda: [polytope(each) for each in next(scheme.noise(_rng(), compared))])
    ratio, margin = plain / compared / (seconds / paths), np.min(ours.values[:compared] - theirs)
    yield Figure(
        "dual search, 10 assets × 24 steps",
        f"{paths / seconds:.0f} paths/s",
        f"{compared / plain:.2f} paths/s: scipy's Nelder-Mead, 5,000 values on {compared} paths",
        f"{ratio:.0f}× faster; maxima higher by at least {margin:.2g}",
    )


def cva_dual() -> Iterator[Figure]:
    plan = planned(cva_problem(0.7).with_solver(method="paper", hedge="discount", steps=100))
    scheme, paths, compared = plan.scheme, 8192, 32
    coefficients = regressed(scheme, training_blocks(plan))
    scheme.dual(coefficients, None, _rng(), 1)
    seconds, ours = timed(scheme.dual, coefficients, None, _rng(), paths)
    gains, payoffs = scheme.hedge_gains(
        scheme.value_functions(coefficients), next(scheme.noise(_rng(), compared))
    )

    def solve(path: int) -> float:
        def slope(left: float, u: Floats) -> Floats:
            force = 100 * gains[max(99 - int(100 * left), 0), path]
            return 0.7 * np.maximum(-u, 0) + force * math.exp(-0.7 * left)

        return scipy.integrate.solve_ivp(slope, (0, 1), [payoffs[path]], max_step=0.01).y[0, -1]

    plain, theirs = timed(lambda: [solve(path) for path in range(compared)])
    plain, error = plain * paths / compared, np.std(theirs - ours.values[:compared])
    yield Figure(
        "CVA dual, 8,192 paths, step 1/100",
        f"{seconds:.2f} s",
        f"{plain:.0f} s: `solve_ivp`, scaled from {compared} paths; it errs by {error:.1g}",
        f"{plain / seconds:.0f}× faster",
    )
