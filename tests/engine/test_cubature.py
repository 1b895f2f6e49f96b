import numpy as np
import pytest
from scipy.stats import norm

from dualvol_engine.martingales.cubature.rules import Cubature
from helpers import standard_errors

RULES = [
    Cubature(1, 8, 8),
    Cubature(2, 16, 12, smooth=True),
    Cubature(2, 64, 64),
    Cubature(5, 16, 12),
]


def integrate(rule, function):
    centre = function(np.zeros(rule.shape[-1] - 1))
    return centre + np.sum(rule[..., -1] * (function(rule[..., :-1]) - centre), axis=-1)


@pytest.mark.parametrize("cubature", RULES)
def test_random_rules_are_unbiased_even_for_a_jump_and_fixed_ones_are_not(cubature):
    def jump(z):
        return 1.0 * (z[..., 0] > 0.7)

    rules = cubature.random(np.random.default_rng(0).standard_normal((100_000, cubature.normals)))
    estimates = integrate(rules, jump)
    assert standard_errors(estimates, norm.sf(0.7)) < 3.5
    assert standard_errors(estimates, integrate(cubature.fixed(0), jump)) > 3.5


@pytest.mark.parametrize("cubature", RULES)
def test_every_rule_integrates_cubics(cubature):
    rules = cubature.random(np.random.default_rng(0).standard_normal((50, cubature.normals)))
    for rule in (rules, cubature.fixed(3)):
        found = integrate(rule, lambda z: (1 + z.sum(axis=-1)) ** 3)
        assert found == pytest.approx(1 + 3 * cubature.size, abs=2e-3)
