"""Normal equations for samples that each see only a window of a spline's channels."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.numerics.splines.basis import normal_equations


def windowed_equations(
    knots: Floats, at: Floats, firsts: Ints, window: Floats, channels: int, targets: Floats
) -> NormalEquations:
    """As `normal_equations`, for channels that are zero but for `window`, (path, some), which
    starts at each path's channel in `firsts`. A path costs the square of the window's width."""
    splines = len(knots) - 4
    band = np.zeros((splines, channels, 4 * channels))
    moment = np.zeros((splines, channels))
    width = window.shape[1]
    for first in np.flatnonzero(np.bincount(firsts)).tolist():
        rows = np.flatnonzero(firsts == first)
        own = normal_equations(knots, at[rows], window[rows], targets[rows])
        _add_band(own.gram.reshape(splines, width, -1), first, band)
        moment[:, first : first + width] += own.moment.reshape(splines, width)
    gram = band.reshape(splines * channels, -1)
    return NormalEquations(gram, moment.ravel(), float(targets @ targets), len(targets))


@kernel
def _add_band(narrow: Floats, first: int, band: Floats) -> None:
    """Both are (spline, channel, offset)."""
    width = narrow.shape[1]
    channels = band.shape[1]
    for spline in range(len(band)):
        for channel in range(width):
            for ahead in range(4):
                start = 0 if ahead else channel
                source = narrow[spline, channel, ahead * width + start - channel :]
                out = band[spline, first + channel, ahead * channels + start - channel :]
                for other in range(width - start):
                    out[other] += source[other]
