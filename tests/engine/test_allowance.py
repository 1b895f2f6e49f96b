import pytest

from dualvol_engine.schemes.allowance import time_step_allowance

EXACT = [0, 0, 0]


@pytest.mark.parametrize("order", [0.5, 0.75, 1.0, 2.0])
def test_allowance_covers_a_loss_of_known_order(order):
    values = [10 - steps**-order for steps in (64, 32, 16)]
    loss, found = 10 - values[0], time_step_allowance(values, EXACT)
    assert loss < found.size < 4 * loss
    assert found.converges


def test_two_grids_that_agree_by_chance_do_not_give_zero():
    assert time_step_allowance([10, 10, 9.6], EXACT).size > 0.1


def test_gains_that_do_not_shrink_show_no_convergence_unless_they_are_noise():
    assert not time_step_allowance([10, 9.9, 9.85], EXACT).converges
    assert time_step_allowance([10, 9.9, 9.85], [0.05] * 3).converges


def test_differences_that_the_fit_explains_get_a_cautious_allowance_and_no_note():
    for values, gap in [([10, 9.9, 9.85], 0.03), ([10, 10.1, 10.15], 0), ([10, 9.9, 9.79], 0)]:
        found = time_step_allowance(values, EXACT, gap=gap)
        assert found.converges
        assert found.size > 0.8
