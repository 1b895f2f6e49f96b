"""One offline HTML page about a run. The template escapes everything that it is given."""

import base64
import io
import json
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
import matplotlib

from dualvol.analysis.analysis import Analysis
from dualvol.analysis.comparison import compared
from dualvol.analysis.plots import PLOTS
from dualvol.errors import InputError
from dualvol.inputs.resolve import MATRICES
from dualvol.problem.spec import has_functions, inputs_digest, spec_of
from dualvol.results.stored import stored_problem
from dualvol.results.summary import summarise
from dualvol.results.text import headline_rows, interval_text
from dualvol.results.width import advice
from dualvol.understood.contract import by_itself, contract_in_words, trade_in_words
from dualvol.understood.facts import asset_rows
from dualvol.understood.market import asset_columns, market_in_words
from dualvol.understood.phrases import when
from dualvol.understood.schedules import schedules_of
from dualvol.understood.tables import Cells, cells_of, schedule_cells

_DIAGNOSTICS = ("convergence", "width", "ladder", "volatility", "paths", "hedge")
_RISKS = ("delta", "vega_min", "vega_max", "band_value", "band_value_stderr")
_IN_THE_ASSET_TABLE = ("names", "spot", "vol_min", "vol_max", "dividend", "weights")
_HEDGE_COLUMNS = (
    *("kind", "asset", "strike", "maturity", "bid", "ask", "implied_volatility"),
    *("normal_volatility", "model_price", "limit", "trade", "quantity", "cost"),
)


@dataclass
class _Plots:
    drawn: list[tuple[str | None, str]] = field(default_factory=list)  # caption and image
    left_out: dict[str, str] = field(default_factory=dict)  # with the cause


@dataclass(frozen=True)
class _Side:
    summary: dict[str, Any]
    headline: list[tuple[str, str]]
    advice: str | None
    hedges: Cells | None
    trades: Cells | None
    risks: Cells
    bands: _Plots
    diagnostics: _Plots


def report(run: Analysis) -> str:
    result = run.loaded_result()
    tables = run.tables
    summary = summarise(result)
    both = summary["side"] == "both"
    runs = [Analysis(f"{run.location.url}/{side}") for side in ("bid", "ask")] if both else [run]
    sides = list(map(_side, runs))
    comparison = compared(runs)
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(template).render(
        summary=summary,
        sides=sides,
        name=result.attrs.get("name") or run.location.url.rpartition("/")[2],
        priced_at=runs[-1].result.seconds.attrs.get("priced_at"),
        digest=inputs_digest(tables),
        overview=[*_overview(summary), *comparison.reserves],
        comparison=comparison,
        notes=dict.fromkeys([*summary["notes"], *(note for each in runs for note in each.notes)]),
        problem=_problem(run, sides[0].summary.get("history")) if "market" in tables else None,
        settings=list(_settings(tables)),
        versions=json.loads(result.attrs["versions"]),
        format_version=result.attrs["format_version"],
    )


def _overview(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if summary["side"] == "both":
        for side in ("bid", "ask"):
            yield headline_rows(summary[side])[0]
        if "unhedged_interval" in summary["ask"]:
            ends = summary["bid"]["unhedged_interval"][0], summary["ask"]["unhedged_interval"][1]
            yield "bid to ask without hedges", interval_text(*ends)[0]
    else:
        yield from headline_rows(summary)
    if "level" in summary:
        yield "underlying today", f"{summary['level']:.8g}"


def _problem(run: Analysis, history: dict[str, Any] | None) -> dict[str, Any]:
    market = run.market
    maturity = run.maturity
    underlying = None
    schedules = list[tuple[str, Cells]]()
    if has_functions(run.tables):
        words = [f"The payoff is a Python function. It matures {when(maturity, market.date)}."]
    else:
        spec = spec_of(stored_problem(run.location))
        words = contract_in_words(spec)
        underlying = spec.underlying
        schedules += schedule_cells(schedules_of(spec))
        for trade in spec.contract.trades or ():
            words.append(f"{trade.name}: {trade_in_words(spec, trade)}")
            schedules += schedule_cells(schedules_of(by_itself(spec, trade)), of=trade.name)
    rows = asset_rows(run.assets, asset_columns(market, maturity, underlying), history)
    return {
        "contract": words,
        "schedules": schedules,
        "market": list(market_in_words(market, run.assets)),
        "assets": cells_of(rows, market.dynamics),
        "plots": _plots(run, ["correlation"] * (market.assets > 1)),
    }


def _side(run: Analysis) -> _Side:
    result = run.loaded_result()
    summary = summarise(result)
    several = result.sizes["asset"] > 1
    hedges = [{key: row.get(key) for key in _HEDGE_COLUMNS} for row in summary.get("hedges", ())]
    risks = asset_rows(run.assets, {key: summary[key] for key in _RISKS if key in summary}, None)
    diagnostics = ["width"] if "trades" in summary else _DIAGNOSTICS
    return _Side(
        summary,
        headline_rows(summary),
        advice(result) if summary["method"] == "tight" else None,
        cells_of(hedges, "") if hedges else None,
        cells_of(list(map(_trade_row, summary["trades"])), "") if "trades" in summary else None,
        cells_of(sorted(risks, key=lambda row: -row.get("band_value", 0)), ""),
        _plots(run, ["bands"] * (several and "band_value" in summary)),
        _plots(run, [*diagnostics, *["exposure"] * ("credit" in run.tables)]),
    )


def _trade_row(trade: dict[str, Any]) -> dict[str, Any]:
    low, high = trade["standalone_interval"]
    own = {key: trade[key] for key in ("name", "quantity", "value", "stderr", "mid_value")}
    return own | {"alone_low": low, "alone_high": high}


def _plots(run: Analysis, names: Iterable[str]) -> _Plots:
    """Text stays text in them, so the browser draws names in any script."""
    plots = _Plots()
    for name in names:
        try:
            figure = PLOTS[name](run)
            image = io.BytesIO()
        except InputError as error:
            plots.left_out[name] = str(error).split(": ", 1)[-1]
            continue
        with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
            figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
        plots.drawn.append((PLOTS[name].__doc__, base64.b64encode(image.getvalue()).decode()))
    return plots


def _settings(tables: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """All that the words, the tables and the heat map do not show."""
    for name, table in tables.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            in_words = name == "contract" and not has_functions(tables)
            in_a_table = isinstance(value, list) and key in _IN_THE_ASSET_TABLE
            if isinstance(value, list) and key in (*MATRICES, "loadings"):
                yield f"{name}.{key}", f"a {len(value)} × {len(value[0])} matrix, kept in the store"
            elif not (in_a_table or (in_words and isinstance(value, list | dict))):
                yield f"{name}.{key}", _plainly(value)


def _plainly(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} {_plainly(each)}" for key, each in value.items())
    if isinstance(value, list):
        nested = (f"({_plainly(x)})" if isinstance(x, list | dict) else _plainly(x) for x in value)
        return ", ".join(nested)
    return value if isinstance(value, str) else json.dumps(value)
