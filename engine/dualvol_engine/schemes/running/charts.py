"""Chooses a contract's chart. One whose running state takes a few values needs none of its own."""

from dualvol_engine.contracts.observations import Average, Extreme, Returns
from dualvol_engine.contracts.options import Options
from dualvol_engine.schemes.running.average import AverageChart
from dualvol_engine.schemes.running.chart import Chart
from dualvol_engine.schemes.running.extreme import ExtremeChart
from dualvol_engine.schemes.running.hedged import HedgedAverageChart, HedgedReturnsChart
from dualvol_engine.schemes.running.level import LevelChart
from dualvol_engine.schemes.running.returns import ReturnsChart
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.motion import Motion


def chart_for(schedule: Schedule, motion: Motion, fine: bool = False) -> Chart:
    """If `fine`, the basis can afford the many functions of z that hedges need."""
    contract = schedule.contract.core
    if contract.possible_states(0.0) is not None:
        return LevelChart(schedule, motion)
    assert isinstance(contract, Options), "a running state of many values needs a chart"
    observation, hedged = contract.observation, fine and contract is not schedule.contract
    level = LevelChart(schedule, motion)
    if isinstance(observation, Average):
        if hedged:
            return HedgedAverageChart(contract, observation, level)
        return AverageChart(contract, observation, motion)
    if isinstance(observation, Extreme):
        chart = ExtremeChart(contract, observation, motion)
        chart.z_spans *= 3 if hedged else 1
        return chart
    assert isinstance(observation, Returns)
    if hedged:
        return HedgedReturnsChart(contract, observation, level)
    return ReturnsChart(contract, observation, motion)
