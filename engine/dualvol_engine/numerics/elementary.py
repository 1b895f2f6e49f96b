"""Branch-free elementary functions, which the compiler turns into vector instructions.

`exp`, `log` and `normal_tail` take Lanes as well.
"""

import math
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import inlined, unrolled
from dualvol_engine.numerics.lanes import exponent_and_mantissa, nearest_power, where

INV_ROOT_2PI = 1 / math.sqrt(2 * math.pi)
TAIL_LIMIT = 10.0
_LN2 = math.log(2)
# Series are arrays read by index: a loop over a tuple does not vectorise.
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])
_LOG_SERIES = np.array([2 / (2 * k + 1) for k in range(9, -1, -1)])
_COSINE_SERIES = np.array([(-1) ** k / math.factorial(2 * k) for k in range(9, -1, -1)])
_SINE_SERIES = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1)])


@unrolled
def _polynomial(series: Floats, pairs: int, x: float) -> float:
    """Highest power first. Odd and even powers are two chains, which the processor overlaps."""
    square = x * x
    odd = series[0] * square + series[2]
    even = series[1] * square + series[3]
    for pair in range(2, pairs):
        odd = odd * square + series[2 * pair]
        even = even * square + series[2 * pair + 1]
    return odd * x + even


@inlined
def exp(x: float) -> float:
    """e^x to a few units in the last place, saturating at e^±700."""
    x = min(max(x, -700.0), 700.0)
    whole, power = nearest_power(x * (1 / _LN2))
    return _polynomial(_EXP_SERIES, 7, x - whole * _LN2) * power


@inlined
def log(x: float) -> float:
    """The logarithm of a positive, normal number, to a few units in the last place."""
    power, mantissa = exponent_and_mantissa(x)
    ratio = (mantissa - 1) / (mantissa + 1)
    return power * _LN2 + ratio * _polynomial(_LOG_SERIES, 5, ratio * ratio)


@inlined
def turn(share: float) -> tuple[float, float]:
    """The cosine and sine of 2π·share, for a share between −1/2 and 1/2."""
    half = math.pi * share
    cosine = _polynomial(_COSINE_SERIES, 5, half * half)
    sine = half * _polynomial(_SINE_SERIES, 5, half * half)
    return cosine * cosine - sine * sine, 2 * sine * cosine


def _fit_mills_ratio() -> Floats:
    """Φ(−u)/φ(u) on [0, TAIL_LIMIT], as a polynomial in (6.75u − 15)/(3.75u + 15) ∈ [−1, 1]."""

    def ratio(nodes: Any) -> Any:
        u = 15 * (1 + nodes) / (6.75 - 3.75 * nodes)
        tail = np.array([math.erfc(each / math.sqrt(2)) / 2 for each in u])
        return tail * np.exp(u * u / 2) / INV_ROOT_2PI

    series: Any = np.polynomial.chebyshev.chebinterpolate(ratio, 17)
    return np.array(np.polynomial.chebyshev.cheb2poly(series)[::-1], dtype=float)


_MILLS_SERIES = _fit_mills_ratio()


@inlined
def normal_tail(u: float) -> tuple[float, float]:
    """Φ(−u) and φ(u) for u ≥ 0, to 1e-14. Both are zero beyond TAIL_LIMIT."""
    near = min(u, TAIL_LIMIT)
    density = where(u < TAIL_LIMIT, INV_ROOT_2PI * exp(-0.5 * near * near), 0.0)
    node = (6.75 * near - 15) / (3.75 * near + 15)
    return _polynomial(_MILLS_SERIES, 9, node) * density, density


@inlined
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(left.size):
        total += left[j] * right[j]
    return total


@inlined
def copy(source: Floats, target: Floats) -> None:
    for j in range(source.size):
        target[j] = source[j]


@inlined
def rank(ordered: Floats, count: int, x: float) -> int:
    """How many of the first `count` ordered values, at least one, are at or below x."""
    low = 0
    while count > 1:
        half = count >> 1
        low = low + half * (ordered[low + half - 1] <= x)
        count = count - half
    return low + (ordered[low] <= x)
