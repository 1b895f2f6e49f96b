"""Chooses a basket's features, from its volatility bands and its correlations.

The Hamiltonian takes the basket's maximum variance where the value is convex, and its minimum
variance where it is concave. On uneven bands those two move apart as the weights drift, and
hindsight steers to wherever the basis misses that. So each has a feature. Two assets have a
feature that, with the basket, gives the whole state.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np

from dualvol_engine.bases.basket.features import MOST_FEATURES, Chart
from dualvol_engine.bases.basket.sub_baskets import sub_baskets
from dualvol_engine.bases.basket.training import pilot_holdings
from dualvol_engine.bases.design import Design
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.stack import stacked
from dualvol_engine.processes.basket.extremes import Starts

# The features have the whole correlation while that costs a step little, and above that its
# strongest factors. On twelve stocks, four factors left a gap a third wider.
_FEW_ASSETS = 24
_FACTORS = 4
_FLOOR = 0.01  # of each asset's own variance, added because a hedged basket's can vanish
# A feature's unit before the squash, in its standard deviations. The value is nearly a polynomial
# in log variances, but levels off in the log ratio of two holdings.
_VARIANCE_UNIT = 8.0
_PAIR_UNIT = 4.0
# Weights in a broad basket hardly drift, but hindsight moves them no less. So there the first unit
# is at least this much log variance, up to this many standard deviations.
_LEAST_UNIT = 2.0
_MOST_DEVIATIONS = 24.0
_TYPICAL = 0.3  # in those units: states further out count for less in the regression
# The third feature has the volatilities high²·(low/high)^this, for those of maximum and minimum
# variance. The convex side has the larger variance, so it counts for more. From 0.25 to 1, narrow
# bands give the same gap; on wide ones 1 doubles it.
_LOW_VOL_POWER = 0.25
_PAIR_DEGREES = 3  # one feature can afford this many times the degree of three
# A long basket's later features vary less, so each power of one counts for this much of the degree.
# Below some degree the third is left to the sub-baskets, which saves the kernels a quarter.
_COSTS = np.array([1, 1.25, 1.75])
_THIRD_DEGREE = 4
_MOST_SUB_BASKETS = 8  # on 12 to 100 assets they leave hindsight as little as one for each asset


def is_pair(contract: Contract) -> bool:
    return int(np.count_nonzero(contract.underlying.weights)) <= 2


def most_channels(contract: Contract, degree: int) -> int:
    return len(_all_degrees(contract, degree)) + _most_sub_baskets(contract, degree)


def _most_sub_baskets(contract: Contract, degree: int) -> int:
    """The basket and its features already span some of the holdings."""
    spanned = 1 + _all_degrees(contract, degree).any(axis=0).sum()
    left = np.count_nonzero(contract.underlying.weights) - spanned
    return int(np.clip(left, 0, min(2**degree, _MOST_SUB_BASKETS)))


def _all_degrees(contract: Contract, degree: int) -> Ints:
    """(channel, feature), in order of their sum."""
    if is_pair(contract):
        return np.outer(np.arange(_PAIR_DEGREES * degree + 1), [1, 0, 0])
    degrees = np.array(list(itertools.product(range(degree + 1), repeat=MOST_FEATURES)))
    degrees = degrees[np.argsort(degrees.sum(axis=1), kind="stable")]
    if contract.underlying.is_spread:
        return np.asarray(degrees[degrees.sum(axis=1) <= degree])
    allowed = (degrees[:, 2] == 0) | (degree >= _THIRD_DEGREE)
    return np.asarray(degrees[allowed & (degrees @ _COSTS <= degree + _COSTS[1] - 1)])


def features_for(
    market: Period,
    contract: Contract,
    correlations: list[Correlation],
    starts: Starts,
    design: Design,
    degree: int,
) -> tuple[list[Factored], Chart]:
    @functools.cache
    def chosen() -> tuple[list[Floats], Floats, Ints]:
        degrees = _all_degrees(contract, degree)
        forms = _forms(market, contract, correlations, starts)
        forms = forms if is_pair(contract) or degrees[:, 2].any() else forms[:2]
        negligible = _negligible(int(degrees.max()))
        mixing, centres, spreads = _scaling(market, contract, forms, least=negligible**0.5)
        degrees = degrees[np.prod(np.minimum(spreads, 1) ** degrees, axis=1) > negligible]
        used = np.flatnonzero(np.any(mixing[:, 1:], axis=0)).tolist()
        rows = [np.hstack([f.diagonal, *np.column_stack([f.strengths, f.factors])]) for f in forms]
        table = np.column_stack([centres, mixing[:, 0], mixing[:, 1:][:, used]])
        return [rows[each] for each in used or [0]], table, degrees

    assets = market.assets
    forms = []
    table = design.keep("feature_centres_and_mixing", lambda: chosen()[1])
    for row in design.keep_rows("quadratic_forms", lambda: chosen()[0])[: table.shape[1] - 2]:
        factors = row[assets:].reshape(-1, 1 + assets)
        forms.append(Factored(row[:assets], factors[:, 1:].copy(), factors[:, 0].copy()))
    degrees = design.keep("chebyshev_degrees", lambda: chosen()[2]).astype(np.int64)
    mixing = table[:, 1:].copy()
    most = _most_sub_baskets(contract, degree)
    weights = design.keep(
        "sub_baskets",
        lambda: sub_baskets(market, contract, correlations, starts, forms, mixing)[:most],
        formerly=np.zeros((0, assets)),
    )
    as_factors = stacked([Factored(np.zeros(assets), weights, np.ones(len(weights)))])
    return forms, Chart(mixing, table[:, 0].copy(), degrees, as_factors)


def emphasis(features: Floats) -> Floats:
    """Regression weights. Far states are down-weighted, or they would spoil the fit on typical
    paths."""
    return 1 / (1 + np.sum((features / _TYPICAL) ** 2, axis=1))


def _forms(
    market: Period, contract: Contract, correlations: list[Correlation], starts: Starts
) -> list[Factored]:
    weights = contract.underlying.weights
    if is_pair(contract):
        no_factors = np.zeros((0, market.assets))
        diagonals = [1.0 * (np.arange(market.assets) == j) for j in np.flatnonzero(weights)]
        return [Factored(each, no_factors, strengths=np.zeros(0)) for each in diagonals]
    high_vol, low_vol = np.maximum(starts.sigma[[-1, 0]], 0.05 * market.vol_max + 1e-6)
    forms = []
    # The third is about what drives the first two: an asset's weight moves with its volatility.
    driving_vol = high_vol**2 * (low_vol / high_vol) ** _LOW_VOL_POWER
    most_factors = None if market.assets <= _FEW_ASSETS else _FACTORS
    for vols, start in ((high_vol, -1), (low_vol, 0), (driving_vol, -1)):
        rough = correlations[starts.scenarios[start]].factored(most_factors)
        forms.append(replace(rough, diagonal=rough.diagonal + _FLOOR).scaled(vols / vols.max()))
    if contract.underlying.is_spread:  # a spread's gross size matters more
        forms[2] = Factored(np.zeros(market.assets), np.sign(weights)[None], np.ones(1))
    return forms


def _scaling(
    market: Period, contract: Contract, forms: list[Factored], least: float
) -> tuple[Floats, Floats, Floats]:
    """Each feature's mixing, centre and standard deviation before scaling, if at least `least`."""
    held = pilot_holdings(market, contract).T
    count = len(forms)
    sums = np.sum([held, *(held * form.times(held) / 2 for form in forms)], axis=1)
    logs = np.log(np.maximum(np.abs(sums), 1e-300))
    unit = _VARIANCE_UNIT
    if is_pair(contract):  # the holdings' ratio or, for a spread, their product
        sign = 1 if contract.underlying.is_spread else -1
        candidates = np.array([[0, 0.5, sign / 2]])[: count - 1]
        unit = _PAIR_UNIT
    else:  # variances, relative to the basket if it is long
        long_only = contract.underlying.weights.min() >= 0
        candidates = np.column_stack([np.full(count, -2.0 * long_only), np.eye(count)])
    mixing = np.zeros((MOST_FEATURES, count + 1))
    spreads = np.zeros(MOST_FEATURES)
    used = 0
    centred = logs - logs.mean(axis=1, keepdims=True)
    for candidate in candidates:  # Gram-Schmidt, in the covariance over the pilot paths
        for earlier in mixing[:used]:
            along = earlier @ centred
            candidate = candidate - earlier * (candidate @ centred @ along) / (along @ along)
        spread = float(np.std(candidate @ logs))
        if spread > least:
            if not used and not is_pair(contract):
                unit = np.clip(_LEAST_UNIT / spread, unit, _MOST_DEVIATIONS)
            mixing[used] = candidate / (unit * spread)
            spreads[used] = spread
            used += 1
    return mixing, np.median(mixing @ logs, axis=1), spreads


def _negligible(degree: int) -> float:
    """The size of a term that is not worth its cost. Asking for a higher degree lowers it."""
    return 10.0 ** -(3 + min(degree, 7))
