"""The parts of the dispersion route, on any coefficients."""

import itertools

import numpy as np
import pytest

from dualvol_engine.bases.design import Design
from dualvol_engine.bases.dispersion.value import FOR_GAMMAS, FOR_GRADIENT, FOR_VALUE, Expected
from dualvol_engine.schemes.routes import route_for
from helpers import black, leg, standard_errors, trade_of
from random_books import book, dispersion, stocks, trade

TIMES = np.linspace(0, 1, 5)
SECTOR = trade("sector", leg("put", 95), leg("digital_call", 104, 3), assets=["A", "B"])
RANGE = {"correlation": None, "correlation_min": 0.2, "correlation_max": 0.6}


def scheme_of(trades, **market):
    own = trade_of(book(stocks(3, dividend=[0, 0.02, 0.05], **market), trades))
    assert route_for(own).name == "dispersion"
    return route_for(own).build(own, TIMES, Design(), knots=5, degree=None)


def random_value(scheme, date=2):
    rng = np.random.default_rng(0)
    return scheme.basis.value_function(date, rng.standard_normal(scheme.coefficient_count))


def random_start(scheme, count, seed=1):
    rng = np.random.default_rng(seed)
    period = scheme.process.periods[1]
    sigma = rng.uniform(period.vol_min, period.vol_max, (count, 3))
    scenarios = rng.integers(len(scheme.process.correlations), size=count)
    return 100 * np.exp(0.15 * rng.standard_normal((count, 3))), np.column_stack([sigma, scenarios])


def increments(scheme, seed, draws=60_000):
    states, choices = (each.repeat(draws, axis=0) for each in random_start(scheme, 1, seed))
    noise = scheme.stepper.draws(np.random.default_rng(seed), draws)
    value = random_value(scheme)
    after, gains = scheme.stepper.martingale.step(1, value, states, choices[:, None], noise)
    np.testing.assert_allclose(after, scheme.process.step(1, states, choices[:, None], noise))
    return -gains[:, 0], value(after[:, 0])


@pytest.mark.parametrize("market", [{}, RANGE], ids=["certain", "a range"])
@pytest.mark.parametrize("seed", range(2))
def test_the_martingale_has_mean_zero_and_follows_the_value(market, seed):
    martingale, values = increments(scheme_of([*dispersion(3), SECTOR], **market), seed)
    assert standard_errors(martingale) < 4
    assert np.std(values - martingale) < 0.2 * np.std(values)


def test_without_the_covariances_terms_its_mean_is_not_zero(monkeypatch):
    monkeypatch.setattr(Expected, "_series", lambda self, j, i: self.table[:, j, i])
    assert standard_errors(increments(scheme_of([*dispersion(3), SECTOR]), 0, 700_000)[0]) > 6


def test_the_reference_of_a_stocks_option_is_blacks_at_mid_volatility():
    nothing = trade("basket", leg("call", 1e9))
    scheme = scheme_of([nothing, trade("put", leg("put", 110), assets=["C"], quantity=2)])
    wanted = 2 * np.exp(-0.02) * black("put", 100 * np.exp(0.02 - 0.05), 110, 0.3)
    assert scheme.basis.value_function(0, None)(np.full((1, 3), 100.0)) == pytest.approx(wanted)


def test_the_value_at_maturity_is_the_payoff_after_a_dividend():
    paid = [{"time": 1, "amount": 3, "asset": "A"}]
    scheme = scheme_of([*dispersion(3), SECTOR], cash_dividends=paid)
    states, _ = random_start(scheme, 200)
    final = scheme.basis.value_function(4, None)
    np.testing.assert_allclose(final(states), scheme.stepper.payoff(states), atol=1e-9)


def test_gradients_and_vegas_are_those_of_the_expectation():
    scheme = scheme_of([*dispersion(3), SECTOR])
    value = random_value(scheme)
    states, choices = random_start(scheme, 40)
    expected = value.expected(1, states, choices, FOR_GRADIENT)

    def slope(bump, vol_bump):
        ends = [
            value.expected(1, states * np.exp(s * bump), choices + s * vol_bump, FOR_VALUE).value()
            for s in (1e-5, -1e-5)
        ]
        return (ends[0] - ends[1]) / 2e-5

    gradient = np.array([slope(each, 0) for each in np.eye(3)])
    vegas = np.array([slope(0, each) for each in np.eye(4)[:3]])
    # The slopes in the variances leave out the covariance's terms, and these steps are long.
    assert np.std(expected.gradient() - gradient) < 0.1 * np.std(gradient)
    assert np.corrcoef(expected.vegas().ravel(), vegas.ravel())[0, 1] > 0.85


def test_no_control_on_a_net_has_a_higher_hamiltonian_than_the_policys():
    scheme = scheme_of(dispersion(3))
    value = scheme.basis.value_function(1, None)
    states, _ = random_start(scheme, 50)
    period = scheme.process.periods[0]
    middle = np.tile([*period.vol_mid, 0], (50, 1))
    hamiltonian = value.expected(0, states, middle, FOR_GAMMAS).hamiltonian()
    own, (left,), (right,) = hamiltonian
    matrix = scheme.process.matrices[0]

    def score(sigma):
        return np.sum(own * sigma**2 / 2 + left * sigma * (matrix @ (right * sigma)), axis=0)

    chosen = scheme.stepper.policy.best(0, hamiltonian, np.zeros((50, 3)), states).choices
    net = itertools.product(*np.linspace(period.vol_min, period.vol_max, 7).T)
    best = np.max([score(np.array(each)[:, None]) for each in net], axis=0)
    assert np.all(score(chosen[:, :3].T) >= best - 1e-3 * np.abs(own).mean())
