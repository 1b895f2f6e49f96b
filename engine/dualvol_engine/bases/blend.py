"""A weighted sum of fitted values, such as the value between two dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.smooth import Derivatives, SmoothValue
from dualvol_engine.bases.splines.basis import Rows, SplineValue, Work, by_section
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.splines.mixture import mixture
from dualvol_engine.numerics.splines.pieces import Pieces

Terms: TypeAlias = Sequence[tuple[float, ValueFunction]]


def blended(terms: Terms) -> ValueFunction:
    """The weights must add up to 1."""
    terms = [(weight, value) for weight, value in terms if weight]
    if len(terms) == 1:
        return terms[0][1]
    smooth = [(weight, value) for weight, value in terms if isinstance(value, SmoothValue)]
    if len(smooth) == len(terms):
        return SmoothValue(Blend(terms), partial(_derivatives, smooth))
    return SplineBlend(terms) if isinstance(terms[0][1], SplineValue) else Blend(terms)


def _derivatives(terms: Sequence[tuple[float, SmoothValue]], states: Floats) -> Derivatives:
    parts = [[weight * each for each in value.derivatives(states)] for weight, value in terms]
    return Derivatives(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Blend:
    terms: Terms

    def __call__(self, states: Floats) -> Floats:
        return np.asarray(sum(weight * value(states) for weight, value in self.terms))


class SplineBlend(Blend, SplineValue):
    """Each term may group the states in its own way, so each is asked within the last's groups."""

    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        def with_rest(rest: Terms, rows: Ints, scale: float, total: Pieces) -> tuple[Floats, ...]:
            if not rest:
                return work(rows, total)
            weight, value = rest[0]

            def with_next(inner: Rows, pieces: Pieces) -> tuple[Floats, ...]:
                own = total if len(total.used) == 1 else Pieces._make(each[inner] for each in total)
                return with_rest(rest[1:], rows[inner], 1.0, mixture(own, scale, pieces, weight))

            return by_section(value, states[rows], with_next)

        (weight, value), *others = self.terms
        everyone = np.arange(len(states))
        return by_section(
            value, states, lambda rows, pieces: with_rest(others, everyone[rows], weight, pieces)
        )
