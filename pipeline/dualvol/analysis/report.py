"""One offline HTML page about a run. The template escapes everything that it is given."""

import base64
import io
import json
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from dualvol.analysis.analysis import Analysis
from dualvol.analysis.plots import PLOTS
from dualvol.errors import InputError
from dualvol.results.summary import summarise
from dualvol.results.text import headline_rows
from dualvol.results.width import advice


def report(run: Analysis) -> str:
    result = run.loaded_result()
    summary, tables = summarise(result), json.loads(result.attrs["problem"])
    plots, left_out = [], {}
    for name, plot in PLOTS.items():
        if name == "exposure" and "credit" not in tables:
            continue
        try:
            image = io.BytesIO()
            plot(run).savefig(image, format="svg", dpi=150, metadata={"Date": None})
            plots.append((name, plot.__doc__, base64.b64encode(image.getvalue()).decode()))
        except InputError as error:
            left_out[name] = str(error).split(": ", 1)[-1]

    columns: dict[str, Any] = {}
    for section, keys in (
        ("market", ("spot", "vol_min", "vol_max", "dividend")),
        ("contract", ["weights"]),
    ):
        listed = [key for key in keys if isinstance(tables.get(section, {}).get(key), list)]
        columns |= {key: tables[section].pop(key) for key in listed}
    columns["delta"] = summary["delta"]
    tables.get("market", {}).pop("names", None)
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(template).render(
        summary=summary,
        notes=[*summary["notes"], *run.notes],
        headline=headline_rows(summary),
        advice=None if summary["method"] != "tight" else advice(result),
        plots=plots,
        left_out=left_out,
        settings=[
            (f"{name}.{key}", _shown(value))
            for name, table in tables.items()
            for key, value in table.items()
        ],
        columns=list(columns),
        assets=list(zip(summary["assets"], zip(*columns.values(), strict=True), strict=True)),
        versions=json.loads(result.attrs["versions"]),
        format_version=result.attrs["format_version"],
    )


def _shown(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], list) and np.size(value) > 400:
        return f"a {len(value)} × {len(value[0])} matrix, kept in the store"
    return value if isinstance(value, str) else json.dumps(value)
