"""Chooses a contract's chart. One whose running state takes a few values needs none of its own."""

from dualvol_engine.bases.running.average import AverageChart, pays_early
from dualvol_engine.bases.running.chart import Chart
from dualvol_engine.bases.running.extreme import ExtremeChart
from dualvol_engine.bases.running.hedged import HedgedAverageChart, HedgedReturnsChart
from dualvol_engine.bases.running.level import LevelChart
from dualvol_engine.bases.running.returns import ReturnsChart
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule

_BASKET_Z_SPANS = 14
_SMOOTH_Z_SPANS = 4  # on two, an average with wide bands has a gap half as wide again


def basket_z_spans(contract: Contract) -> int:
    """The most that a basket affords: a solve costs their cube, times that of its channels.

    The fixed part of an average that is paid only at its end just scales the volatility.
    """
    statistic = contract.core.statistic
    if statistic is None or statistic.kind != "average" or contract.hedged:
        return _BASKET_Z_SPANS
    return _BASKET_Z_SPANS if pays_early(contract, statistic) else _SMOOTH_Z_SPANS


def chart_for(schedule: Schedule, motion: Motion, fine: bool = False) -> Chart:
    """If `fine`, the basis can afford the many functions of z that hedges need."""
    contract = schedule.contract.core
    statistic = contract.statistic
    level = LevelChart(schedule, motion)
    if statistic is None:
        return level
    hedged = fine and schedule.contract.hedged
    if statistic.kind == "average":
        if hedged:
            return HedgedAverageChart(contract, statistic, level)
        return AverageChart(contract, statistic, motion)
    if statistic.kind == "returns":
        if hedged:
            return HedgedReturnsChart(contract, statistic, level)
        return ReturnsChart(contract, statistic, motion)
    chart = ExtremeChart(contract, statistic, motion)
    chart.z_spans *= 3 if hedged else 1
    return chart
