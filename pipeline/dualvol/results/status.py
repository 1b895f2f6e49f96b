"""How far a run has got, read from its store alone."""

from typing import Any

import numpy as np

from dualvol.monitoring.pace import in_words
from dualvol.monitoring.stored import stored_progress
from dualvol.results.dataset import mean_and_error
from dualvol.results.text import aligned
from dualvol.store.chunks import RESIDUAL, Chunks
from dualvol.store.damage import damaged
from dualvol.store.header import open_root
from dualvol.store.layout import passes_of
from dualvol.store.location import Location
from dualvol.store.lock import seems_live
from dualvol_engine.schemes.allowance import recovery


def status(location: Location) -> dict[str, Any]:
    """The fields of `show --json` for a run that is live or unfinished."""
    found: dict[str, Any] = {"status": "running" if seems_live(location) else "stopped"}
    found |= {"store": location.url, "progress": {}, "lower": None, "upper": None}
    found |= {"seconds_left": None, "round": None, "pass": None}
    root = location
    location = passes_of(root)
    if found["status"] == "running":
        found |= stored_progress(root) or stored_progress(location) or {}
    plan: Any = None if location.is_empty() else open_root(location).attrs.get("plan")
    if plan is None:
        return found
    chunks = Chunks(location, read_only=True)

    def finished(name: str, count: int | None = None) -> Any:
        """(row, item), for the items that the first row has."""
        values = chunks.read_gappy(name, np.s_[:, :count])
        if values is None:  # NFS fails a read of a file that a live run has just replaced
            values = chunks.read_gappy(name, np.s_[:, :count])
        if values is None:
            raise damaged(location.url, name)
        return values[:, np.isfinite(values[0])]

    blocks = len(chunks.finished_paths())
    done = {
        "simulate": (blocks, plan["training_blocks"]),
        "regress": (len(finished(RESIDUAL)[0]), plan["steps"]),
    }
    policy, dual = (finished(f"{n}/samples", plan[f"{n}_paths"]) for n in ("policy", "dual"))
    samples = {"policy": policy[0], "dual": dual[0]}
    if recovered := recovery(policy, plan.get("substeps", 1), plan.get("whole_share", 0.0)):
        samples = {"policy": policy[-1], "dual": dual[0] + recovered.correction}
    for name, bound in zip(samples, ("lower", "upper")[:: plan["sign"]], strict=True):
        values = plan["sign"] * samples[name]
        done[name] = len(values), plan[f"{name}_paths"]
        if len(values) > 1:
            found[bound] = dict(zip(("value", "stderr"), mean_and_error(values), strict=True))
    found["progress"] = {
        name: {"done": count, "total": total} for name, (count, total) in done.items()
    }
    return found


def describe_status(found: dict[str, Any]) -> str:
    units = {"simulate": "blocks", "regress": "dates", "policy": "paths", "dual": "paths"}
    hint = "; run the same command to continue" * (found["status"] == "stopped")
    rows = [("status", found["status"] + hint)]
    rows += [
        (name, f"{each['done']:,} of {each['total']:,} {units[name]}")
        for name, each in found["progress"].items()
    ]
    for name in ("lower", "upper"):
        if found[name] is not None:
            rows.append((f"{name} so far", "{value:.6g} +/- {stderr:.2g}".format(**found[name])))
    return aligned(rows + _time_rows(found))


def _time_rows(found: dict[str, Any]) -> list[tuple[str, str]]:
    if found["status"] != "running":
        return []
    rows = []
    if (now := found["pass"]) is not None:
        left = "" if now["seconds_left"] is None else f", {in_words(now['seconds_left'])} left"
        rows.append(("now", f"{now['name']}: {now['done'] / now['total']:.0%}{left}"))
    if found["seconds_left"] is None:
        return [*rows, ("time left", "not yet known")]
    scope = "" if found["round"] is None else f" in round {found['round']}"
    return [*rows, ("time left", f"about {in_words(found['seconds_left'])}{scope}")]
