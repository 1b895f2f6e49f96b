"""Figures of a stored run's bands and correlations."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dualvol.analysis.analysis import Analysis
from dualvol.analysis.figures import BLUE, GREY, panels_of
from dualvol.errors import InputError
from dualvol.problem.labels import printable
from dualvol.problem.market import correlation_matrices
from dualvol.results.dataset import STANDARD_ERRORS

_MOST_NAMED, _MOST_NUMBERED, _MOST_BANDS = 40, 12, 20  # assets
_LONGEST_NAME = 24


def _name_ticks(axis: Any, names: list[str], **style: Any) -> None:
    shown = [
        printable(n if len(n) <= _LONGEST_NAME else n[: _LONGEST_NAME - 1] + "…") for n in names
    ]
    axis.set_ticks(range(len(names)), shown, parse_math=False, **style)


def correlation(run: Analysis) -> Figure:
    """The correlation of each pair of assets."""
    market = run.market
    names = run.assets
    if market.assets == 1:
        raise InputError("store: one asset has no correlations")
    matrices = correlation_matrices(market)
    count = market.assets
    height = 4.5 if len(matrices) > 1 else float(np.clip(2.5 + 0.3 * count, 3.3, 8))
    figure = Figure(figsize=(10, height), layout="compressed")
    size = float(np.clip(220 / len(matrices) / count, 4, 10))
    panels = figure.subplots(1, len(matrices), squeeze=False)[0]
    for axes, (title, matrix) in zip(panels, matrices.items(), strict=True):
        first = int(count > _MOST_NAMED)  # assets are numbered from 1
        edges = first - 0.5, count + first - 0.5
        image = axes.imshow(matrix, "RdBu_r", vmin=-1, vmax=1, extent=(*edges, *edges[::-1]))
        axes.set(title=title.capitalize() if len(matrices) == 1 else title)
        if count > _MOST_NAMED:
            axes.set(xlabel="asset", ylabel="asset")
            continue
        _name_ticks(axes.xaxis, names, rotation=90, fontsize=size)
        _name_ticks(axes.yaxis, names, fontsize=size)
        for (i, j), value in (
            np.ndenumerate(matrix) if count * len(panels) <= _MOST_NUMBERED else ()
        ):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=9)
    figure.colorbar(image, ax=panels)
    return figure


def bands(run: Analysis) -> Figure:
    """The assets with the most model risk, and what closing each one's band would be worth."""
    result = run.one_side()
    market = run.market
    if "band_value" not in result:
        raise InputError("store: the run has no values of its bands")
    order = np.argsort(-result.band_value.values, kind="stable")[:_MOST_BANDS]
    figure, (widths, values) = panels_of(2, 1.2 + 0.22 * max(len(order), 4))
    values.sharey(widths)
    low, high = (end[order] for end in market.band(run.maturity))
    rows = range(len(order))
    errors = STANDARD_ERRORS * result.band_value_stderr.values[order]
    widths.barh(rows, high - low, 0.6, low, color=GREY, edgecolor=GREY)
    widths.set(xlabel="volatility", title="Band", xlim=(0, 1.05 * high.max() or None))
    if market.dynamics == "lognormal":
        widths.xaxis.set_major_formatter(PercentFormatter(1, 0))
    values.barh(rows, result.band_value.values[order], 0.6, xerr=errors, color=BLUE)
    values.set(xlabel="price", title="Value of the band, ± 3 standard errors")
    values.tick_params(labelleft=False)
    _name_ticks(widths.yaxis, [run.assets[j] for j in order])
    widths.invert_yaxis()
    return figure
