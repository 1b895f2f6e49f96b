"""Rules for E f(Z), Z standard normal, in the form f(0) + Σ weight·(f(node) − f(0)).

Driven by spare normals, a rule is random and exactly unbiased for any f, so f(Z) less the rule is
a martingale increment whatever the value function. Its own noise is small where f is smooth. In
one dimension it is a trapezoidal rule with a random shift, and above that the degree-3
spherical-radial rule of Genz and Monahan. Decisions use the fixed rule: one that saw the random
nodes would bias them.
"""

import numpy as np
from scipy.special import ndtr

from dualvol_engine.numerics.arrays import Floats

_SPACING = 1.25
_LATTICE = np.arange(-6.0, 6.0)  # out to 7.5 standard deviations


def spare_normals(size: int) -> int:
    return 1 if size == 1 else size * size + size + 2


def random_rule(spare: Floats, size: int) -> tuple[Floats, Floats]:
    """Nodes (n, node, size) and weights (n, node), from normals (n, spare_normals(size))."""
    if size == 1:
        nodes = _SPACING * (_LATTICE + ndtr(spare))
        return nodes[..., None], _SPACING * np.exp(-(nodes**2) / 2) / np.sqrt(2 * np.pi)
    axes = np.linalg.qr(spare[:, : size * size].reshape(-1, size, size))[0].transpose(0, 2, 1)
    return _star(axes, np.sum(spare[:, size * size :] ** 2, axis=1))


def fixed_rule(size: int) -> tuple[Floats, Floats]:
    """Nodes (1, node, size) and weights (1, node)."""
    if size == 1:
        nodes, weights = random_rule(np.zeros((1, 1)), 1)
        return nodes[:, 2:-2], weights[:, 2:-2]
    return _star(np.eye(size)[None], np.array([max(3.0, size)]))


def _star(axes: Floats, squared_radii: Floats) -> tuple[Floats, Floats]:
    nodes = np.sqrt(squared_radii)[:, None, None] * np.concatenate([axes, -axes], axis=1)
    return nodes, np.broadcast_to(0.5 / squared_radii[:, None], nodes.shape[:2])
