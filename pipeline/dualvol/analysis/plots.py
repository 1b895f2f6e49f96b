"""Figures of a stored run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dualvol.analysis import revalue
from dualvol.analysis.analysis import Analysis
from dualvol.analysis.figures import BLUE, GREEN, GREY, ORANGE, panels_of
from dualvol.analysis.greeks import evaluate
from dualvol.analysis.hedge import hedge_in_band
from dualvol.analysis.market_plots import bands, correlation
from dualvol.analysis.samples import sample
from dualvol.errors import InputError
from dualvol.results.dataset import STANDARD_ERRORS


def convergence(run: Analysis) -> Figure:
    """The bounds by number of paths, and the policy's value by number of steps."""
    result = run.one_side()
    figure, (by_paths, by_steps) = panels_of(2)
    if "policy_values" not in result:
        raise InputError("store: a PDE run has no paths")
    for name, colour in (("policy", BLUE), ("dual", ORANGE)):
        values = result[f"{name}_values"].values
        counts = np.unique(np.geomspace(8, len(values), 60).astype(int))
        means = np.array([values[:n].mean() for n in counts])
        errors = STANDARD_ERRORS * np.array([values[:n].std(ddof=1) / np.sqrt(n) for n in counts])
        by_paths.plot(counts, means, color=colour, label=name)
        by_paths.fill_between(counts, means - errors, means + errors, color=colour, alpha=0.2, lw=0)
    by_paths.set(xscale="log", xlabel="paths", ylabel="price", title="Bounds, ± 3 standard errors")
    by_steps.axhspan(*result.interval.values, color=GREEN, alpha=0.2, lw=0, label="interval")
    errors = STANDARD_ERRORS * result.grid_stderr
    by_steps.errorbar(
        result.grid_steps, result.grid_value, errors, fmt="o-", color=BLUE, label="policy"
    )
    by_steps.set(xlabel="time steps", xticks=result.grid_steps.values, title="Value by time grid")
    by_paths.legend(frameon=False)
    by_steps.legend(frameon=False)
    return figure


def _shifted(run: Analysis, points: int) -> tuple[Any, Any, Any]:
    """Shifts to show, the spots at each, and each spot's change per unit of shift."""
    model = run.model
    market = model.overall
    contract = model.contract
    direction = np.sign(contract.underlying.weights) * (market.spot if market.lognormal else 1.0)
    reach = max(1.5 * market.vol_max.mean() * np.sqrt(contract.maturity), 0.05)
    shifts = np.linspace(-1, 1, points) * (min(reach, 0.7) if market.lognormal else reach)
    scale = 100 if market.lognormal else 1
    return scale * shifts, market.spot + np.outer(shifts, direction), direction / scale


def _shift_label(run: Analysis) -> str:
    model = run.model
    label = "shift in spot" + " (%)" * model.overall.lognormal
    return label + ", shorts the other way" * bool(np.any(model.contract.underlying.weights < 0))


def _volatility_limits(run: Analysis) -> dict[str, Any]:
    market = run.model.market
    low, high = (each.values.mean(axis=1) for each in (market.vol_min, market.vol_max))
    return {"vmin": low.min(), "vmax": high.max()}


def ladder(run: Analysis) -> Figure:
    """Today's fitted value, delta and gamma as all the spots shift together."""
    shifts, spots, direction = _shifted(run, 61)
    figure, panels = panels_of(3)
    found = evaluate(run.model, 0, spots, None)
    delta = found.delta.values @ direction
    curves = {"Value": found.value, "Delta, per unit of shift": delta}
    curves["Gamma, per unit of shift"] = np.gradient(delta, shifts)
    for axes, (title, curve) in zip(panels, curves.items(), strict=True):
        axes.plot(shifts, curve, color=BLUE)
        axes.axvline(0, color=GREY, lw=0.5)
        axes.set(title=title, xlabel=_shift_label(run))
    return figure


def volatility(run: Analysis) -> Figure:
    """The worst-case volatility, in the running state that today's prices would lead to.
    Where gamma is zero it is arbitrary."""
    model = run.model
    shifts, spots, _ = _shifted(run, 81)
    figure, (axes,) = panels_of(1)
    scheme = model.scheme
    stepper = model.stepper
    dates = np.unique(np.linspace(0, scheme.steps - 1, 48).astype(int))
    by_date = []
    running = None
    for date in range(scheme.steps):
        if scheme.schedule.acts(date):
            today = model.states(date, model.market.spot[None], running)[0]
            running = stepper.settle(date, today).states[:, stepper.factors :]
        if date in dates:
            own = None if running is None else running.repeat(len(spots), axis=0)
            own = model.touched(scheme.times[date], spots, own)[0]
            states = model.states(date, spots, own)[0]
            controls = stepper.continuation(date, model.fitted[date + 1], states)[0]
            by_date.append(scheme.process.reported(date, controls.choices).mean(axis=1))
    means = np.array(by_date)
    limits = _volatility_limits(run)
    edges = (
        scheme.times[[*dates, dates[-1] + 1]],
        np.linspace(shifts[0], shifts[-1], len(shifts) + 1),
    )
    mesh = axes.pcolormesh(*edges, means.T, cmap="cividis", rasterized=True, **limits)
    figure.colorbar(mesh, label="mean volatility")
    axes.set(xlabel="years", ylabel=_shift_label(run), title="Worst-case volatility")
    return figure


def band_ladder(run: Analysis) -> Figure:
    """Today's value as the bottom of the bands shifts, or their top, or both."""
    found = revalue.band_ladder(run.model, None, None, None)
    figure, (axes,) = panels_of(1)
    for end, colour in zip(found.end.values, (BLUE, ORANGE, GREEN), strict=True):
        own = found.sel(end=end)
        errors = STANDARD_ERRORS * own.stderr
        axes.errorbar(own["shift"], own.value, errors, fmt="o-", color=colour, label=end)
    axes.set(xlabel="shift in volatility", ylabel="value", title="Ladder in the bands")
    axes.legend(frameon=False)
    return figure


def paths(run: Analysis) -> Figure:
    """A few paths of each bound, coloured by the volatility they chose."""
    figure, panels = panels_of(2)
    panels[1].sharey(panels[0])
    limits = _volatility_limits(run)
    for axes, bound in zip(panels, ("policy", "dual"), strict=True):
        found = sample(run.model, bound, 6)
        for levels, vols in zip(
            found.underlying.values, found.volatility.mean("asset").values, strict=True
        ):
            axes.plot(found.date, levels, color=GREY, lw=0.5, zorder=1)
            dots = axes.scatter(
                found.time, levels[:-1], 7, vols, cmap="cividis", rasterized=True, **limits
            )
        axes.set(xlabel="years", ylabel="underlying", title=f"Paths of the {bound}")
    figure.colorbar(dots, label="mean volatility")
    return figure


def hedge(run: Analysis) -> Figure:
    """The hedged desk's profit if volatility stays at the bottom, middle or top of its range."""
    market = run.model.overall
    figure, (final, marked) = panels_of(2)
    scenarios = {"vol_min": 0.0, "middle": 0.5, "vol_max": 1.0}
    if np.array_equal(market.vol_min, market.vol_max):
        scenarios = {"given volatility": 1.0}
    count = int(np.clip(2e6 / market.assets**2, 8, 400))
    hedges = {name: hedge_in_band(run.model, share, count) for name, share in scenarios.items()}
    bins = np.histogram_bin_edges([found.profit for found in hedges.values()], 40)
    for (name, found), colour in zip(hedges.items(), (BLUE, GREEN, ORANGE), strict=False):
        final.hist(found.profit, bins, color=colour, alpha=0.5, label=name)
        low, high = np.quantile(found.marked_profit, [0.05, 0.95], axis=0)
        marked.plot(found.time, found.marked_profit.mean("path"), color=colour)
        marked.fill_between(found.time, low, high, color=colour, alpha=0.15, lw=0)
    final.axvline(0, color=GREY, lw=0.5)
    final.set(xlabel="profit, in today's money", ylabel="paths", title="Hedged profit at maturity")
    marked.set(xlabel="years", title="Marked to model: mean, and 5% to 95%")
    final.legend(frameon=False)
    return figure


def width(run: Analysis) -> Figure:
    """What the interval's width is made of, and on which dates the duality gap arises."""
    found = run.width()
    figure, (parts, dates) = panels_of(2)
    parts.barh([name.replace("_", " ") for name in found.part.values], found.width, color=BLUE)
    parts.locator_params("x", nbins=5)
    parts.set(xlabel="price", title="Parts of the width")
    if "gap_by_date" in found:
        dates.plot(found.time, found.gap_by_date.cumsum(), color=ORANGE)
    dates.set(xlabel="years", title="Duality gap so far")
    dates.set_visible("gap_by_date" in found)
    return figure


def exposure(run: Analysis) -> Figure:
    """The exposure profile, in today's money."""
    result = run.one_side()
    figure, (axes,) = panels_of(1)
    if "exposure_time" not in result.coords:
        raise InputError("store: the run has no exposure profile")
    curves = {
        "peak_exposure": ORANGE,
        "expected_exposure": BLUE,
        "expected_negative_exposure": GREEN,
    }
    for name, colour in curves.items():
        axes.plot(result.exposure_time, result[name], color=colour, label=name.replace("_", " "))
    axes.set(xlabel="years", title="Exposure")
    axes.legend(frameon=False)
    return figure


PLOTS: dict[str, Callable[[Analysis], Figure]] = {
    plot.__name__: plot
    for plot in (
        convergence,
        width,
        ladder,
        volatility,
        paths,
        hedge,
        exposure,
        bands,
        band_ladder,
        correlation,
    )
}
