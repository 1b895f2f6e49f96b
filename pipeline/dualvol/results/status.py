"""How far a run has got, read from its store alone."""

from typing import Any

import numpy as np

from dualvol.results.dataset import mean_and_error
from dualvol.results.text import aligned
from dualvol.store.chunks import RESIDUAL, Chunks
from dualvol.store.damage import damaged
from dualvol.store.header import open_root
from dualvol.store.layout import passes_of
from dualvol.store.location import Location
from dualvol.store.lock import seems_live


def status(location: Location) -> dict[str, Any]:
    """The fields of `show --json` for a run that is live or unfinished."""
    found: dict[str, Any] = {"status": "running" if seems_live(location) else "stopped"}
    found |= {"store": location.url, "progress": {}, "lower": None, "upper": None}
    location = passes_of(location)
    plan: Any = None if location.is_empty() else open_root(location).attrs.get("plan")
    if plan is None:
        return found
    chunks = Chunks(location, read_only=True)

    def finished(name: str, count: int | None = None) -> Any:
        values = chunks.read_gappy(name, np.s_[0, :count])
        if values is None:  # NFS fails a read of a file that a live run has just replaced
            values = chunks.read_gappy(name, np.s_[0, :count])
        if values is None:
            raise damaged(location.url, name)
        return values[np.isfinite(values)]

    blocks = len(chunks.finished_paths())
    done = {
        "simulate": (blocks, plan["training_blocks"]),
        "regress": (len(finished(RESIDUAL)), plan["steps"]),
    }
    for name, bound in zip(("policy", "dual"), ("lower", "upper")[:: plan["sign"]], strict=True):
        values = plan["sign"] * finished(f"{name}/samples", plan[f"{name}_paths"])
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
    return aligned(rows)
