"""Rules for E f(Z), Z standard normal, in the form f(0) + Σ weight·(f(node) − f(0)).

A random rule is exactly unbiased for any f, so f(Z) less the rule is a martingale increment
whatever the value function. Its own noise is small where f is smooth. In one dimension it is a
trapezoidal rule with a random shift. Above that it is the mean of several stars: Genz and
Monahan's degree-3 rule, rotated together at random and with stratified radii. In the plane, few
nodes do better as two rotated octagons at the random radii of their degree-5 rule.

Decisions use a fixed rule, because one that saw the random nodes would bias them.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtr

from dualvol_engine.numerics.arrays import Floats

_SPACING = 1.25
_REACH = 7.5  # standard deviations; the mass beyond is 6e-14


@dataclass(frozen=True)
class Cubature:
    """A rule is an array (..., node, size + 1): each node, then its weight."""

    size: int
    random_nodes: int  # at least about this many
    fixed_nodes: int
    smooth: bool = False  # rings amplify kinks, so they are only for functions with none

    def _stars(self, nodes: int) -> int:
        return -(-nodes // (2 * self.size))

    @property
    def _rings(self) -> bool:
        return self.size == 2 and self.smooth

    @property
    def normals(self) -> int:
        """How many drive one random rule."""
        if self._rings:
            return 12
        return 1 if self.size == 1 else self.size**2 + 1

    def random(self, normals: Floats) -> Floats:
        if self.size == 1:
            return _trapezoid(ndtr(normals), self.random_nodes)
        if self._rings:
            total = np.sum(normals[..., :11] ** 2, axis=-1, keepdims=True)
            beta = np.sum(normals[..., :8] ** 2, axis=-1, keepdims=True) / total
            squared_radii = total * (1 + np.array([-1, 1]) * np.sqrt(1 - beta**2)) / 2
            return _two_rings(squared_radii, ndtr(normals[..., 11:]), 8)
        squares = normals[..., 1:].reshape(*normals.shape[:-1], 1, self.size, self.size)
        count = self._stars(self.random_nodes)
        turns = _rotations(squares)
        axes = turns if count == 1 else _fixed_rotations(0, count, self.size) @ turns
        shares = (np.arange(count) + ndtr(normals[..., :1]).clip(1e-16, 1 - 1e-13)) / count
        return self._from_stars(axes, 2 * gammaincinv(self.size / 2 + 1, shares))

    def fixed(self, variant: int) -> Floats:
        """Different variants err differently, so their errors do not pile up over dates."""
        if self.size == 1:
            return _trapezoid(np.array([0.5]), self.fixed_nodes)[2:-2]
        if self._rings:  # at Gauss's radii
            return _two_rings(6 + np.array([-1, 1]) * np.sqrt(12), np.array([0.618 * variant]), 6)
        count = self._stars(self.fixed_nodes)
        freedom = self.size + 2
        radii = gammaincinv(freedom / 2, (np.arange(count) + 0.5) / count)
        axes = _fixed_rotations(variant, count, self.size)
        return self._from_stars(axes, radii * freedom / radii.mean())

    def _from_stars(self, axes: Floats, squared_radii: Floats) -> Floats:
        axes = axes * np.sqrt(squared_radii)[..., None, None]
        rule = np.empty((*squared_radii.shape, 2, self.size, self.size + 1))
        rule[..., 0, :, :-1], rule[..., 1, :, :-1] = axes, -axes
        rule[..., -1] = 0.5 / (squared_radii.shape[-1] * squared_radii[..., None, None])
        return rule.reshape(*squared_radii.shape[:-1], -1, self.size + 1)


def _rotations(normals: Floats) -> Floats:
    """Orthogonal matrices, uniformly distributed if the square ones given are normal."""
    turns, triangles = np.linalg.qr(normals)
    signs = np.copysign(1.0, np.diagonal(triangles, axis1=-2, axis2=-1))
    return np.asarray(turns.swapaxes(-1, -2) * signs[..., None])


@functools.lru_cache(maxsize=8)
def _fixed_rotations(variant: int, count: int, size: int) -> Floats:
    return _rotations(np.random.default_rng(variant).standard_normal((count, size, size)))


def _two_rings(squared_radii: Floats, turns: Floats, sides: int) -> Floats:
    """Regular polygons whose weights match the plane's second and fourth radial moments."""
    others = squared_radii[..., ::-1]
    weights = 2 * (4 - others) / (squared_radii * (squared_radii - others)) / sides
    angles = 2 * np.pi * ((turns + np.array([0, 0.5]))[..., None] + np.arange(sides)) / sides
    radii = np.sqrt(squared_radii)[..., None]
    x = radii * np.cos(angles)
    y = radii * np.sin(angles)
    columns = np.broadcast_arrays(x, y, weights[..., None])
    return np.stack(columns, axis=-1).reshape(*squared_radii.shape[:-1], -1, 3)


def _trapezoid(shifts: Floats, nodes: int) -> Floats:
    half = max(round(_REACH / _SPACING), nodes // 2)
    points = _REACH / half * (np.arange(-half, half) + shifts)
    weights = _REACH / half * np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi)
    return np.stack([points, weights], axis=-1)
