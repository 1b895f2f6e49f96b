"""Kernels on one thread, against plain baselines."""

import math
from collections.abc import Iterator

import numba
import numpy as np
import scipy.integrate
import scipy.optimize
from dualvol_engine.basket.path import BasketPath

from benchmarks.common import Figure, basket, regress, timed, training_blocks
from dualvol.plan import plan_problem
from dualvol.reproduce import cva_problem
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator


def _rng() -> np.random.Generator:
    return generator(0, Stream.DUAL)


@numba.njit
def _scalar_loop(rng: np.random.Generator, count: int) -> float:
    total = 0.0
    for _ in range(count):
        total += math.exp(0.01 * rng.standard_normal())
    return total


def policy() -> Iterator[Figure]:
    plan = plan_problem(basket(100, training_paths=2048))
    scheme, paths = plan.scheme, 512
    coefficients, count = regress(scheme, training_blocks(plan)), paths * scheme.steps * 100
    ours = min(timed(scheme.policy, coefficients, _rng(), paths)[0] for _ in range(4)) / count
    plain = min(timed(_scalar_loop, np.random.default_rng(0), count)[0] for _ in range(4)) / count
    yield Figure(
        "policy pass per asset-step, 100 assets",
        f"{1e9 * ours:.1f} ns",
        f"{1e9 * plain:.1f} ns: a compiled loop of one normal and one exp",
        f"{ours / plain:.2f}× the time",
        "at most 1.5",
        ours <= 1.5 * plain,
    )


def dual_search() -> Iterator[Figure]:
    plan = plan_problem(basket(10, steps=24))
    scheme, paths, compared = plan.scheme, 32, 3
    coefficients = regress(scheme, training_blocks(plan))
    scheme.dual(coefficients, None, _rng(), 1)
    seconds, ours = timed(scheme.dual, coefficients, None, _rng(), paths)

    def polytope(path: BasketPath) -> float:
        low, high = (np.tile(end[:-1], scheme.steps) for end in (path.low, path.high))
        controls = np.zeros(path.shape)

        def loss(sigma: Floats) -> float:
            controls[:, :-1] = sigma.reshape(scheme.steps, -1)
            return -path.evaluate(controls).value

        bounds = scipy.optimize.Bounds(low, high)
        return -scipy.optimize.minimize(
            loss, (low + high) / 2, method="Nelder-Mead", bounds=bounds
        ).fun

    plain, theirs = timed(
        lambda: [polytope(each) for each in scheme.paths(coefficients, _rng(), compared)]
    )
    ratio, margin = plain / compared / (seconds / paths), float(np.min(ours[:compared] - theirs))
    yield Figure(
        "dual search, 10 assets × 24 steps",
        f"{paths / seconds:.0f} paths/s",
        f"{compared / plain:.2f} paths/s: scipy's Nelder-Mead, {compared} paths",
        f"{ratio:.0f}× faster; maxima higher by at least {margin:.2g}",
        "100×, no lower",
        ratio >= 100 and margin >= 0,
    )


def cva_dual() -> Iterator[Figure]:
    plan = plan_problem(cva_problem(0.7).with_solver(method="paper", hedge="discount", steps=100))
    scheme, paths, compared = plan.scheme, 8192, 32
    coefficients = regress(scheme, training_blocks(plan))
    scheme.dual(coefficients, None, _rng(), 1)
    seconds, ours = timed(scheme.dual, coefficients, None, _rng(), paths)
    gains, payoffs = scheme.hedge_gains(
        scheme.all_fitted(coefficients), next(scheme.noise(_rng(), compared))
    )

    def solve(path: int) -> float:
        def slope(left: float, u: Floats) -> Floats:
            force = 100 * gains[max(99 - int(100 * left), 0), path]
            return 0.7 * np.maximum(-u, 0) + force * math.exp(-0.7 * left)

        return scipy.integrate.solve_ivp(slope, (0, 1), [payoffs[path]], max_step=0.01).y[0, -1]

    plain, theirs = timed(lambda: [solve(path) for path in range(compared)])
    plain, error = plain * paths / compared, np.std(theirs - ours[:compared])
    yield Figure(
        "CVA dual, 8,192 paths, step 1/100",
        f"{seconds:.2f} s",
        f"{plain:.0f} s: `solve_ivp`, scaled from {compared} paths; it errs by {error:.1g}",
        f"{plain / seconds:.0f}× faster",
        "100×",
        plain >= 100 * seconds,
    )
