"""What is decided for a step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dualvol_engine.numerics.arrays import Floats

Choices: TypeAlias = Floats  # (..., entry): what moves the state. Each process says how.


@dataclass(frozen=True, slots=True)
class Controls:
    """A batch of any shape. It is indexed and reshaped as an array of that shape would be."""

    choices: Choices
    # What the dual adds to the step's value, for correlations in range that no choice takes.
    correlation_slack: Floats
    # The share that is kept of all that follows: 1, the chance of no loss to default over the step,
    # or 0 to exercise.
    survival: Floats

    @classmethod
    def of(cls, choices: Choices, correlation_slack: Floats | None = None) -> "Controls":
        shape = choices.shape[:-1]
        slack = np.zeros(shape) if correlation_slack is None else correlation_slack
        return cls(choices, slack, np.ones(shape))

    @classmethod
    def joined(
        cls, join: Callable[..., Floats], parts: Sequence["Controls"], axis: int
    ) -> "Controls":
        """By `np.stack` or `np.concatenate`."""
        fields = zip(*(each._fields for each in parts), strict=True)
        return cls(*(join(arrays, axis=axis) for arrays in fields))

    @property
    def _fields(self) -> tuple[Floats, Floats, Floats]:
        return self.choices, self.correlation_slack, self.survival

    @property
    def shape(self) -> tuple[int, ...]:
        return self.survival.shape

    def __getitem__(self, index: Any) -> "Controls":
        return Controls(self.choices[index], self.correlation_slack[index], self.survival[index])

    def __setitem__(self, index: Any, other: "Controls") -> None:
        for own, given in zip(self._fields, other._fields, strict=True):
            own[index] = given

    def reshape(self, *shape: int) -> "Controls":
        survival = self.survival.reshape(shape)
        choices = self.choices.reshape(*survival.shape, -1)
        return Controls(choices, self.correlation_slack.reshape(shape), survival)

    def as_options(self, choices: Choices) -> "Controls":
        """For a batch (n,): each state's slack and survival, with the choices (n, option, ·)."""
        return Controls(
            choices,
            self.correlation_slack[:, None].repeat(choices.shape[1], axis=1),
            self.survival[:, None].repeat(choices.shape[1], axis=1),
        )
