"""Chooses a contract's chart. One whose running state takes a few values needs none of its own."""

from dualvol_engine.bases.running.average import AverageChart
from dualvol_engine.bases.running.chart import Chart
from dualvol_engine.bases.running.extreme import ExtremeChart
from dualvol_engine.bases.running.hedged import HedgedAverageChart, HedgedReturnsChart
from dualvol_engine.bases.running.level import LevelChart
from dualvol_engine.bases.running.returns import ReturnsChart
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule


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
