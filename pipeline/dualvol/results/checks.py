"""What every result must pass before it is printed or stored. It is a net, and no proof.

All values here are of the maximised problem: for a bid, of the opposite contract.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from dualvol.errors import RunError
from dualvol.problem.spec import ControlSpec, Spec
from dualvol.problem.to_engine import to_engine
from dualvol.results.dataset import mean_and_error
from dualvol_engine.contracts.ranges import ANYTHING, Range
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.reference.constant_controls import Plain, plain_system, plain_trade

# A false alarm stops a sound run, so each of these makes one rarer than one in a million.
_STANDARD_ERRORS = 5.0
_UNSEEN = 14.0  # an outcome whose chance is above this over the paths is all but sure to be drawn
_LIKELY = 5.0  # standard deviations of every price, within which unseen outcomes are sized
_BEYOND_THE_SAMPLE = 10.0  # times its range, for a payoff whose own range is not known
_ROUNDING = 1e-9
_ADVICE = "No price is given. More solver.training_paths or solver.steps may mend it"


@dataclass(frozen=True)
class Known:
    """What holds without any regression."""

    proved: Range  # of the payoff
    likely: Range  # of the payoff, on all but the rarest paths
    size: float  # about how far one leg's value can move
    plain: list[Plain]

    @property
    def extent(self) -> float:
        """No sound result is wrong by as much."""
        values = np.hstack([each.values for each in self.plain])
        likely = self.likely.high - self.likely.low
        sampled = _BEYOND_THE_SAMPLE * np.ptp(values)
        extent = likely if np.isfinite(likely) else max(sampled, abs(values.mean()))
        return float(max(extent, self.size))


def checked(result: xr.Dataset, spec: Spec) -> xr.Dataset:
    """With its interval cut to the payoff's range. It must not yet have the cost of any hedges."""
    known = _known(result, spec)
    sign = spec.sign
    low, high = np.sort(sign * result.interval.values)
    _check_fit(result, known)
    slack = _ROUNDING * max(abs(low), abs(high), known.size)
    if low > known.proved.high + slack or high < known.proved.low - slack:
        ends = _text(sign * np.array(known.proved))
        raise _failure(result, f"is outside the payoff's range, {ends}")
    # The paper's dual for credit is no bound on a coarse grid, as its note says.
    if spec.solver.method != "paper" or not getattr(spec, "loss_rate", 0):
        for plain in (each for each in known.plain if each.is_a_bound):
            _check_plain(result, sign, known, plain, slack)
    # The range is computed too, so it is moved out by the same rounding.
    cut = np.clip([low, high], known.proved.low - slack, known.proved.high + slack)
    if cut.tolist() == [low, high]:
        return result
    return result.assign(interval=("end", np.sort(sign * cut)), range_cut=high - low - np.ptp(cut))


def _known(result: xr.Dataset, spec: Spec) -> Known:
    rng = generator(spec.solver.seed, Stream.CHECK)
    if isinstance(spec, ControlSpec):
        times = np.append(result.time, spec.system.maturity)
        with np.errstate(all="ignore"):  # a constant control may let the state run away
            plain = plain_system(spec.system, times, rng)
        finite = [each for each in plain if np.isfinite(each.values.std())]
        return Known(ANYTHING, ANYTHING, 0.0, finite)
    trade = to_engine(spec)
    levels = trade.levels(1.0)
    size = trade.contract.size(max(levels.high - levels.low, *map(abs, levels)))
    return Known(trade.value_range(), trade.value_range(_LIKELY), size, plain_trade(trade, rng))


def _check_fit(result: xr.Dataset, known: Known) -> None:
    figures = np.hstack([result.interval, result.regression])
    if not np.isfinite(np.append(figures, result.delta)).all():
        raise _failure(result, "or its delta is not finite: the regression has diverged")
    if known.plain and 0 < known.extent < np.ptp(figures):
        raise _failure(
            result,
            f"and the fitted value, {float(result.regression):.6g}, span more than the payoff "
            f"does, {known.extent:.3g}: the regression has diverged",
        )


def _check_plain(result: xr.Dataset, sign: int, known: Known, plain: Plain, slack: float) -> None:
    """The sample may lack rare outcomes, which its standard error then leaves out too."""
    values = plain.values
    low, high = np.sort(sign * result.interval.values)
    if not np.ptp(values) and not np.isfinite(known.likely).all():
        return  # nothing says how large they are
    mean, error = mean_and_error(values)
    ends = Range(values.min(), values.max()).including(filter(np.isfinite, known.likely))
    unseen = _UNSEEN / len(values) * max(ends.high - ends.low, _ROUNDING**0.5 * known.size)
    margin = _STANDARD_ERRORS * error + unseen + slack
    if high < mean - margin or (plain.is_the_price and low > mean + margin):
        side = "below" if result.interval[1] < sign * mean else "above"
        raise _failure(
            result,
            f"is {side} a plain simulation at {plain.control}, {sign * mean:.6g} +/- {error:.2g}",
        )


def _failure(result: xr.Dataset, cause: str) -> RunError:
    return RunError(f"the interval {_text(result.interval.values)} {cause}. {_ADVICE}")


def _text(ends: Floats) -> str:
    return "[{:.6g}, {:.6g}]".format(*np.sort(ends) + 0.0)
