"""A general stochastic control problem."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dualvol.errors import InputError
from dualvol.problem.fields import Section
from dualvol.problem.functions import MAX_FEATURES, PROBES, Checked, call, numbers
from dualvol.problem.solver import read_solver
from dualvol.problem.spec import ControlSpec, Solvable
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.system import System

Function = Callable[..., ArrayLike]

_NET_POINTS = {1: 9, 2: 5, 3: 3, 4: 3}  # on each side of a box, by its dimension
_MAX_NET = 1000


class ControlProblem(Solvable[ControlSpec]):
    """Maximise E[∫ R·reward dt + R·payoff(X_T)] over adapted controls a, where

        dX = drift dt + diffusion dW,    R = exp(−∫ discount dt).

    Functions work on batches: t is a number, x is (n, state) and a is (n, control). Each may be a
    constant instead. They travel to the workers by value, so those from a notebook work.

    Args:
        start: X today, a number or a vector.
        maturity: T.
        diffusion: (t, x, a) → (n, state, noise), or (n, state) for one independent noise each.
        payoff: x → (n,).
        drift: (t, x, a) → (n, state).
        reward: (t, x, a) → (n,).
        discount: (t, x, a) → (n,).
        control_min, control_max: the corners of a box of up to four controls.
        controls: in place of a box, a finite net: (option,) or (option, control).
        features: x → (n, feature), to regress on. By default the state itself.
        hedge: (t, x) → (n, state), a φ to use in place of the fitted value's martingale.
        solver: the `solver` table of a problem file.
    """

    def __init__(
        self,
        *,
        start: ArrayLike,
        maturity: float,
        diffusion: Function | ArrayLike,
        payoff: Function | float,
        drift: Function | ArrayLike = 0.0,
        reward: Function | float = 0.0,
        discount: Function | float = 0.0,
        control_min: ArrayLike | None = None,
        control_max: ArrayLike | None = None,
        controls: ArrayLike | None = None,
        features: Function | None = None,
        hedge: Function | None = None,
        solver: Mapping[str, Any] | None = None,
    ) -> None:
        settings = read_solver({} if solver is None else solver)
        origin = numbers("start", start, 1).ravel()
        horizon = Section("", {"maturity": maturity}, ["maturity"]).number("maturity", low=1e-9)
        net, spacing = _net(control_min, control_max, controls)
        rng = np.random.default_rng(0)
        x = origin * (1 + 0.01 * rng.standard_normal((PROBES, len(origin))))
        x += 0.01 * rng.standard_normal(x.shape) * (origin == 0)
        probe = horizon / 3, x, rng.choice(net, PROBES)

        loadings = call("diffusion", diffusion, *probe)
        full = loadings.ndim == 3 or (loadings.ndim == 2 and len(loadings) != PROBES)
        noises = loadings.shape[-1] if full else len(origin)
        checked = Checked("diffusion", diffusion, (len(origin), noises)[: 1 + full])
        count = len(origin) if features is None else call("features", features, x).size // PROBES
        if not 1 <= count <= MAX_FEATURES:
            raise InputError(
                f"features: there are {count}; give a function with 1 to {MAX_FEATURES}"
            )
        system = System(
            origin,
            horizon,
            noises,
            Checked("drift", drift, origin.shape),
            checked if full else lambda *at: checked(*at)[:, :, None] * np.eye(noises),
            Checked("reward", reward, ()),
            Checked("discount", discount, ()),
            Checked("payoff", payoff, ()),
            np.asarray if features is None else Checked("features", features, (count,)),
            None if hedge is None else Checked("hedge", hedge, origin.shape),
            net,
            spacing,
        )
        self._spec = ControlSpec(system, (probe[0], probe[2]), settings)
        self._spec.tables(x)  # tries every function now, before any work

    def __repr__(self) -> str:
        states = len(self._spec.system.start)
        controls = self._spec.system.net.shape[1]
        return f"<ControlProblem: {states} state(s), {controls} control(s)>"


def _net(low: Any, high: Any, controls: Any) -> tuple[Floats, Floats | None]:
    if (controls is None) == (low is None and high is None):
        raise InputError("controls: give either a net, or control_min and control_max")
    if controls is not None:
        net = numbers("controls", controls, 2)
        if len(net) > _MAX_NET:
            raise InputError(f"controls: a net has at most {_MAX_NET:,} points, not {len(net):,}")
        return net.reshape(len(net), -1), None
    low = numbers("control_min", low, 1)
    high = numbers("control_max", high, 1)
    if low.shape != high.shape or np.any(low > high):
        raise InputError("control_min: must be as long as control_max, and nowhere above it")
    if len(low) not in _NET_POINTS:
        raise InputError(
            f"control_min: a box has at most 4 controls; give `controls` for {len(low)}"
        )
    sides, spacing = np.linspace(low, high, _NET_POINTS[len(low)], retstep=True)
    return np.array(list(itertools.product(*sides.T))), np.asarray(spacing)
