"""The finer policy, the steps that a pilot places, and the correction for what a grid loses."""

import numpy as np
import pytest

from dualvol.planning.plan import plan_problem, plan_recipe, recipe_of
from dualvol.problem.spec import spec_of
from dualvol_engine.bases import blend
from dualvol_engine.bases.design import Design
from dualvol_engine.numerics.splines.mixture import mixture
from dualvol_engine.schemes.allowance import correction_and_allowance, time_step_allowance
from dualvol_engine.schemes.pilot import measure
from dualvol_engine.steps import substeps
from dualvol_engine.steps.branches import Branches
from dualvol_engine.trades.time_grid import graded_times, halved, measured_times
from helpers import CALL_SPREAD_PRICE, leg, planned, problem, regress, standard_errors, trade_of

BASKET = {"assets": 3, "correlation": 0.3}
PAIR = BASKET | {"assets": 2}
DIVIDEND = {"rate": 0.03, "cash_dividends": [{"time": 0.4, "amount": 4}]}
BARRIER = {"fixings": 2, "barriers": [{"kind": "up_and_out", "level": 120}]}
AVERAGE = {"observe": "average", "fixings": 2}
EVENT = {
    "vol_min": {"until": [0.4, 0.45, 1], "values": [0.12, 0.5, 0.12]},
    "vol_max": {"until": [0.4, 0.45, 1], "values": [0.2, 0.9, 0.2]},
}
KINDS = {
    "dividend": (DIVIDEND, {}),
    "barrier": ({}, BARRIER),
    "average": ({}, AVERAGE),
    "bermudan": ({"rate": 0.05}, {"legs": [leg("put", 100)], "exercise": [0.5, 1.0]}),
    "basket": (BASKET, {}),
    "basket's average": (BASKET, AVERAGE),
    "basket's barrier": (BASKET, BARRIER),
    "worst-of digital": (PAIR, {"underlying": "min", "legs": [leg("digital_call", 90, 10)]}),
    "best-of": (PAIR, {"underlying": "max", "legs": [leg("call", 100)]}),
}


def both_policies(priced, paths, count=4):
    recipe = recipe_of(spec_of(priced))
    times = graded_times(trade_of(priced), 8, multiple=4)
    own, half = (recipe.build(t, Design()) for t in (times, times[halved(np.arange(len(times)))]))
    fits = [regress(each, recipe.training.count // 2) for each in (own, half)]
    rng = np.random.default_rng(1)
    held = own.policy(fits[0], rng, paths)
    return held, own.finer_policy(fits[0], (half, fits[1]), count, rng, paths)


@pytest.mark.parametrize(
    "kind", [*list(KINDS)[:5], *(pytest.param(k, marks=pytest.mark.slow) for k in list(KINDS)[5:])]
)
def test_with_nothing_to_choose_substeps_change_no_value(kind):
    market, contract = KINDS[kind]
    held, finer = both_policies(problem(market | {"vol_min": 0.2}, contract, knots=16), 1024)
    assert standard_errors(finer - held) < 4
    assert finer.std() < 2  # the payoffs' own deviations are about 8


def test_a_blend_whose_expectation_is_wrong_is_caught(monkeypatch):
    def broken(*arguments):
        total = mixture(*arguments)
        return total._replace(jumps=10 * total.jumps)

    monkeypatch.setattr(blend, "mixture", broken)
    held, finer = both_policies(problem({"vol_min": 0.2}, knots=16), 1024)
    assert standard_errors(finer - held) > 8


def test_splitting_paths_before_a_jump_keeps_the_value_and_cuts_the_noise(monkeypatch):
    digital = problem(contract={"legs": [leg("digital_call", 100, 100)]}, knots=48)
    split = both_policies(digital, 2048)[1]
    monkeypatch.setattr(substeps, "_LEAST_SHARE", 1.0)
    whole = both_policies(digital, 2048)[1]
    assert standard_errors(split - whole) < 3.5
    assert split.std() < 0.7 * whole.std()


def test_branches_share_their_path_and_the_first_goes_on():
    live = Branches.of(np.arange(3.0)[:, None])
    live, parents = live.split(np.array([True, False, True]), 0.5)
    live, _ = live.split(live.paths == 2, 0.125)
    assert parents.tolist() == [0, 0, 1, 2, 2]
    assert np.bincount(live.paths).tolist() == [2, 1, 8]
    assert live.total(live.states[:, 0] + 1, paths=4).tolist() == [1, 2, 3, 0]
    assert live.firsts().tolist() == [0, 2, 3]


def test_substeps_recover_most_of_the_loss_and_no_more():
    held, finer = both_policies(problem(), 2048, count=16)
    error = finer.std() / np.sqrt(len(finer))
    loss = CALL_SPREAD_PRICE - held.mean()
    assert CALL_SPREAD_PRICE - 0.15 * loss - 3 * error < finer.mean() < CALL_SPREAD_PRICE + error


def test_the_pilot_measures_what_the_grid_loses():
    value, _, losses = measure(planned(problem(steps=24)).scheme, training=1024, paths=1024)
    assert losses.sum() == pytest.approx(CALL_SPREAD_PRICE - value, rel=0.2)


def test_a_convex_payoff_loses_nothing_and_gets_no_finer_policy():
    convex = problem(contract={"legs": [leg("call", 100)]}, steps=64)
    assert (planned(convex).substeps, planned(problem(steps=64)).substeps) == (1, 4)


def test_measured_steps_halve_the_loss_to_an_event():
    spec = spec_of(problem(EVENT, steps=64))
    plans = plan_problem(spec), plan_recipe(recipe_of(spec), spec.solver, spec.sign)
    gains = []
    for plan in plans:
        own, half = (each.scheme.valuation(regress(each.scheme)).value for each in plan.grids[:2])
        gains.append((own - half) * plan.scheme.steps)
    assert 0 < gains[0] < gains[1] / 2


@pytest.mark.parametrize("seed", range(8))
def test_every_grid_of_measured_times_keeps_the_dates_and_the_breakpoints(seed):
    rng = np.random.default_rng(seed)
    fixings = [*np.sort(rng.uniform(0, 1, rng.integers(4))), 1.0]
    trade = trade_of(problem(EVENT, BARRIER | {"fixings": fixings}))
    pilot = graded_times(trade, 24, multiple=2)
    losses = rng.exponential(size=len(pilot) - 1) ** 4 * (rng.random(len(pilot) - 1) < 0.7)
    steps = int(rng.choice([50, 400, 100_000]))
    times = measured_times(trade, pilot, losses, steps)
    assert np.diff(times).min() > 0
    assert steps <= len(times) - 1 <= steps + 4 * (len(fixings) + 2)
    assert {0, 0.4, 0.45, *fixings} <= set(times[::4])


@pytest.mark.parametrize("order", [0.5, 0.7, 1.0])
@pytest.mark.parametrize("count", [2, 4, 16, 256])
@pytest.mark.parametrize("skill", [1.0, 0.9])
def test_the_correction_and_its_allowance_cover_a_loss_of_known_order(order, count, skill):
    """The grid loses 1. Substeps do as well as `skill` times their number of steps, up to 32."""
    held = time_step_allowance([-(2.0 ** (order * k)) for k in range(3)], [0, 0, 0])
    gain = 1 - (1 / (skill * count) + 1 / 32) ** order
    correction, allowance = correction_and_allowance(held, gain, 0.0, count)
    assert gain < correction
    assert 1 <= correction + allowance < 1.5


def test_a_poor_finer_policy_does_not_shrink_the_estimate():
    held = time_step_allowance([-1, -2, -4], [0, 0, 0])
    totals = [sum(correction_and_allowance(held, gain, 0.0, 16)) for gain in (0.0, 0.3, 0.6)]
    assert min(totals) > 1.09
