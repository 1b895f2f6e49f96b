"""Default sizes for one factor."""

from dataclasses import replace

import numpy as np

from dualvol_engine.processes.one_factor.process import frontiers_of
from dualvol_engine.schemes.recipe import Finer, Paths, Sizes
from dualvol_engine.schemes.sizes.rows import Asked, Knots, Row, peaked, sizes_from
from dualvol_engine.trades.trade import Trade

# A band's ratio is vol_max / vol_min.
_SMOOTH_RATIO = 2.5  # up to this the time step is nearly all of the width, so small sizes do
_WIDE_RATIO = 3.5  # a late switch of volatility costs more on a wider band: the steps double here
_HEDGED_RATIO = 5.0  # up to this, what hedges leave trades paths for steps
_HIGH_YIELD = 0.2  # times the maturity: late exercise costs more, and the steps double here
_MODERATE_VARIANCE = 0.25  # of a log price: above it, the value needs many knots in its tails
_AMERICAN_KNOTS = 0.4  # they grow as this power of the steps
_SAMPLES_PER_SPAN = 4  # in the small rows
_SPANS_PER_BLOCK = 320  # of training paths, in the others


# A step of the regression costs no more than a few substeps, so there are more steps than a
# basket's, and fewer substeps.
ONE_FACTOR_FINER = Finer(steps=(96, 448), pace=40, substeps=12, paths=Paths(512, block=512))
ONE_FACTOR_DATES = 1024  # steps are so cheap that four years of daily dates get four each

# An American put: 0.051% wide, and 0.11% at half.
ONE_FACTOR = Row(
    steps=256,
    unbiased_steps=1,
    knots=Knots(128, per_kink=48, most_kinks=8),
    training=Paths(2048, block=2048),
    policy=Paths(1024, block=512),
    dual=Paths(128, block=64),
    finer=ONE_FACTOR_FINER,
    most_dates=ONE_FACTOR_DATES,
)
# A call spread on a narrow band has a gap of 0.002% at these sizes.
ONE_FACTOR_SMOOTH = replace(
    ONE_FACTOR,
    knots=Knots(64, per_kink=24, most_kinks=8),
    training=Paths(256, block=2048),
    policy=Paths(64, block=512),
    dual=Paths(16, block=64),
)
# A call spread less a quarter of a call: 0.061% wide, and 0.13% at half.
ONE_FACTOR_HEDGED = replace(
    ONE_FACTOR,
    training=Paths(256, block=2048),
    policy=Paths(256, block=512),
    dual=Paths(32, block=64),
)
# An American put at one volatility: 0.048% wide, and 0.096% at half.
ONE_FACTOR_CERTAIN = replace(ONE_FACTOR, dual=Paths(512, block=256))


def sizes(trade: Trade, asked: Asked) -> Sizes:
    market = trade.market
    contract = trade.contract
    uncertain = trade.overall.uncertain
    variances = trade.once(frontiers_of).of(trade.overall).rates[:, 1]
    switches = contract.jumps or all(contract.long_and_short)
    ratio = np.sqrt(variances.max() / max(variances.min(), 1e-300)) * switches
    highest_yield = max(np.abs(each.values).max() for each in (market.rate, market.dividend_yield))
    carry = highest_yield * contract.maturity * contract.american
    rough = contract.jumps or peaked(contract)
    finer = _doublings(max(ratio / _WIDE_RATIO, carry / _HIGH_YIELD, 2 * rough), most=4)
    moderate = not market.lognormal or variances.max() * contract.maturity <= _MODERATE_VARIANCE
    plain = not (trade.acts_early or trade.loss_rate or contract.hedged)
    if not uncertain:
        row = ONE_FACTOR_CERTAIN
    elif moderate and plain and switches and finer == 1 and ratio <= _SMOOTH_RATIO:
        row = ONE_FACTOR_SMOOTH
    elif moderate and contract.hedged and not contract.jumps and ratio <= _HEDGED_RATIO:
        row = ONE_FACTOR_HEDGED
    else:
        row = ONE_FACTOR
    growth = finer ** (_AMERICAN_KNOTS * contract.american)
    spans = asked.knots or int(row.knots.count(contract.kink_count) * growth)
    training = max(row.training.count, _SAMPLES_PER_SPAN * spans)
    if row.training == ONE_FACTOR.training:
        training = row.training.count * (1 + spans // _SPANS_PER_BLOCK)
    # What hedges leave changes its volatility more often.
    steps = row.steps * max(finer, 2 * (contract.hedged and uncertain))
    row = replace(row, steps=steps, training=replace(row.training, count=training))
    found = sizes_from(trade, row, state_size=1, date_bytes=1000 * spans + 100_000)
    return replace(found, knots=spans, step_seconds=5e-7)


def _doublings(ratio: float, most: int) -> int:
    """The power of two, up to `most`, that reaches the ratio."""
    return int(2 ** np.ceil(np.log2(np.clip(ratio, 1, most))))
