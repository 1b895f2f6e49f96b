"""The bundled stocks. No exact prices are known, so these check that the bounds converge."""

from importlib import resources

import numpy as np
import pytest

from dualvol import Problem

pytestmark = pytest.mark.slow

STOCKS = resources.files("dualvol.examples") / "stocks20.toml"
ATTAINED = 10.517  # by a feasible policy from other code, less three standard errors


def test_the_default_interval_is_narrow_and_its_search_has_converged(price):
    result = price(Problem.load(STOCKS))
    width = np.ptp(result.interval.values)
    assert result.interval.values[1] > ATTAINED
    assert width < 0.004 * ATTAINED
    assert result.search_gain < width / 5
