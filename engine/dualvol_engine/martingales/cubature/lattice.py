"""Rules for E f(Z) in the plane and in space, for functions with sharp curvature within one step.

The nodes are the points of a shifted lattice that lie in a ball, weighted by the normal density.
With a uniform shift that is unbiased for the ball, and one random pair of points stands for the
rest. By Poisson's summation the error falls exponentially with the width of the sharpest feature,
where a rule of fixed degree gains only a power. The lattices are the hexagonal and the body-centred
cubic, whose duals have the longest shortest vectors.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from dualvol_engine.martingales.cubature.expectation import Integrator
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import exp
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.noise import normal_batches

_GENERATORS = {
    2: np.array([[1, 0], [0.5, np.sqrt(0.75)]]),
    3: np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]),
}
_RADIUS = 4.0
_FIXED_RADIUS = 3.6
# The root of a cell's volume, by dimension: on a smooth step, a rough one, and in the fixed rule.
_SPACINGS = {2: (1.4, 0.9, 0.9), 3: (1.55, 1.2, 1.6)}
_GOLDEN = (1 + np.sqrt(5)) / 2


class LatticeIntegrator(Integrator):
    """A step's noise is its own normals, the shift, and the far point."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.noise_size = 3 * size + 1
        self.lattices = [_lattice(size, each) for each in _SPACINGS[size][:2]]
        self.fixed = [
            _centred(2, 1.5) if size == 2 else _icosahedron(),
            _centred(size, _SPACINGS[size][2]),
        ]

    def noise(self, rng: np.random.Generator, paths: int, steps: int) -> Iterator[Floats]:
        size = self.size
        for _, normals in normal_batches(rng, paths, (steps, self.noise_size), 2**22):
            own, shift, far, length = np.split(normals, [size, 2 * size, 3 * size], axis=2)
            length = np.sqrt(chdtri(size, chdtrc(size, _RADIUS**2) * ndtr(length)))
            far = far / np.linalg.norm(far, axis=2, keepdims=True)
            yield np.concatenate([own, ndtr(shift) - 0.5, far, length], axis=2)

    def fixed_rule(self, date: int, rough: bool) -> Floats:
        """Rotated differently on each date, so that its errors do not pile up."""
        rule = self.fixed[rough]
        return np.column_stack([rule[:, :-1] @ _rotation(self.size, date), rule[:, -1]])[None]

    def random_rule(self, noise: Floats, rough: bool) -> Floats:
        size = self.size
        generator, points = self.lattices[rough]
        shifts = noise[:, size : 2 * size] @ generator
        far = noise[:, 2 * size : -1] * noise[:, -1:]
        volume = abs(np.linalg.det(generator)) / (2 * np.pi) ** (size / 2)
        rule = np.zeros((len(noise), 2 + _fill(points, shifts, volume, _NO_RULE), size + 1))
        _fill(points, shifts, volume, rule)
        rule[:, -2, :-1], rule[:, -1, :-1] = far, -far
        rule[:, -2:, -1] = chdtrc(size, _RADIUS**2) / 2
        return rule


_NO_RULE = np.zeros((0, 0, 0))


def _rotation(size: int, variant: int) -> Floats:
    normals = np.random.default_rng(variant).standard_normal((size, size))
    return np.asarray(np.linalg.qr(normals)[0])


def _lattice(size: int, spacing: float) -> tuple[Floats, Floats]:
    """Its generators, and every point that some shift brings into the ball.

    It is rotated, so that no row of points lies along an axis, as a barrier may.
    """
    generator = _GENERATORS[size] @ _rotation(size, 0)
    generator *= spacing / abs(np.linalg.det(generator)) ** (1 / size)
    corners = np.array(list(itertools.product([-0.5, 0.5], repeat=size))) @ generator
    reach = _RADIUS + np.linalg.norm(corners, axis=1).max()
    most = int(reach * np.linalg.norm(np.linalg.inv(generator), axis=0).max())
    points = np.array(list(itertools.product(range(-most, most + 1), repeat=size))) @ generator
    return generator, points[np.linalg.norm(points, axis=1) < reach]


def _centred(size: int, spacing: float) -> Floats:
    """With no shift, and with weights rescaled to give the variance exactly."""
    points = _lattice(size, spacing)[1]
    squares = np.sum(points**2, axis=1)
    kept = (squares > 0) & (squares < _FIXED_RADIUS**2)
    weights = np.exp(-squares[kept] / 2)
    return np.column_stack([points[kept], weights * size / (weights @ squares[kept])])


def _icosahedron() -> Floats:
    """A rule of the fifth degree."""
    plane = np.array(list(itertools.product([0], [-1, 1], [-_GOLDEN, _GOLDEN])))
    points = np.vstack([np.roll(plane, k, axis=1) for k in range(3)]) / np.hypot(1, _GOLDEN)
    return np.column_stack([np.sqrt(5) * points, np.full(12, 0.05)])


@kernel
def _fill(points: Floats, shifts: Floats, volume: float, rule: Floats) -> int:
    """Returns the most nodes that any shift has. An empty rule is only counted."""
    size = points.shape[1]
    most = 0
    for row in range(len(shifts)):
        count = 0
        for point in range(len(points)):
            square = 0.0
            for j in range(size):
                square += (points[point, j] + shifts[row, j]) ** 2
            if square < _RADIUS**2:
                if len(rule):
                    for j in range(size):
                        rule[row, count, j] = points[point, j] + shifts[row, j]
                    rule[row, count, size] = volume * exp(-0.5 * square)
                count += 1
        most = max(most, count)
    return most
