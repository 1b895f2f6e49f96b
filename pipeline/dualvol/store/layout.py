"""Creates a store, or checks that one holds the same run. docs/store.md gives the format."""

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import platform
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import zarr
import zarr.codecs

from dualvol import __version__
from dualvol.errors import InputError
from dualvol.planning.plan import Plan
from dualvol.problem.solver import GROWABLE
from dualvol.store.chunks import Chunks
from dualvol.store.damage import DamageError, damaged
from dualvol.store.design import arrays_of, digest, read_design, write_design
from dualvol.store.header import FORMAT_VERSION, create_root, mend_header, open_root, read_header
from dualvol.store.location import Location
from dualvol.store.lock import Lock, hold

SEGMENT = 32  # dates of coefficients in a chunk, and between checkpoints
_LIBRARIES = ("dask", "numba", "numpy", "scipy", "xarray", "zarr")


@functools.cache
def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"dualvol": __version__, "python": platform.python_version(), **found}


@contextlib.contextmanager
def claim(
    location: Location,
    plan: Plan | None,
    problem: dict[str, Any],
    say: Callable[[str], None] | None = None,
    kept: bool = True,
) -> Iterator[Lock]:
    """Lock the store and make it ready for the plan, or for a result alone if there is none.

    Never overwrites anything but this run's own parts.
    """
    own = {
        "format": "dualvol",
        "format_version": FORMAT_VERSION,
        "fingerprint": _fingerprint(plan, problem),
        "seed": problem["solver"]["seed"],
        "versions": versions(),
    }
    if location.is_empty():
        if plan is not None:
            _check_disk(location, plan)
        create_root(location, own)
    header = read_header(location)
    if header["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"store: {location.url} holds a run of format {header['format_version']}, which can "
            "be read but not continued; choose another store"
        )
    if header.get("fingerprint") != own["fingerprint"]:
        raise InputError(
            f"store: {location.url} holds a run of a different problem, seed, solver setting or "
            "dualvol version; choose another store"
        )
    with hold(location, say) as lock:
        location.remove_partial_files()
        mended = kept and mend_header(location, own)
        lay_out(location, plan, problem, kept)
        if plan is not None and (mended or header.get("finished")):
            Chunks(location).discard_damaged_paths()  # no pass would read them again
        yield lock


@contextlib.contextmanager
def pointing_to(location: Location, name: str) -> Iterator[None]:
    """Say which inner store holds the run's latest passes, unless it refuses the run.

    A result goes with one of them, so the run is unfinished once it turns to another.
    """
    root = zarr.open_group(location.open(), mode="r+", zarr_format=3)
    before = dict(root.attrs)
    if before.get("round") != name:
        root.attrs.put(before | {"round": name, "finished": False})
    try:
        yield
    except InputError:
        root.attrs.put({"round": name} | before)
        raise


def passes_of(location: Location) -> Location:
    """The store that holds a run's paths and coefficients."""
    header = open_root(location).attrs
    name = header.get("round")
    if not (isinstance(name, str) and re.fullmatch(r"[\w-]+", name)):
        return location
    inner = location.child(name)
    if not inner.is_empty():
        return passes_of(inner)
    if header.get("finished"):
        raise damaged(location.url, name, "is missing")
    return inner


def _fingerprint(plan: Plan | None, problem: dict[str, Any]) -> str:
    """Of everything that decides the regression and each path's noise."""
    solver = {key: value for key, value in problem["solver"].items() if key not in GROWABLE}
    parts: list[Any] = [{**problem, "solver": solver}, plan is None, __version__]
    if plan is not None:
        parts += [{key: size for key, size in _sizes(plan).items() if key not in GROWABLE}]
        parts += [digest(arrays_of(grid.scheme)) for grid in plan.grids]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _check_disk(location: Location, plan: Plan) -> None:
    free = location.free_bytes()
    if plan.store_bytes > free:
        raise InputError(
            f"solver.training_paths: {plan.training.count:,} paths of {plan.scheme.steps} steps "
            f"need {plan.store_bytes / 1e9:,.1f} GB of disk, and {location.url} has "
            f"{free / 1e9:,.1f} GB free"
        )


def lay_out(location: Location, plan: Plan | None, problem: dict[str, Any], kept: bool) -> None:
    """A store that is not `kept` gets only what the passes read."""
    root = zarr.open_group(location.open(), mode="r+", zarr_format=3)
    if kept and "problem" in root:
        root["problem"].attrs.put(problem)
    elif kept:  # in one write, so that no reader finds it empty
        root.create_group("problem", attributes=problem)
    if plan is None:
        return
    scheme = plan.scheme
    grids = len(plan.grids)
    steps = scheme.steps
    states = len(scheme.state_names)
    count = plan.coefficient_count
    paths = root.require_group("paths")
    coefficients = root.require_group("coefficients")
    block = min(plan.training.block, plan.training.count)
    _require(
        paths,
        "states",
        {"time": (steps, 1), "path": (plan.training.count, block), "state": (states, states)},
        dtype=plan.path_dtype,
        shards=(steps, block, states),
    )
    by_date = {"grid": (grids, grids), "time": (steps, SEGMENT)}
    _require(coefficients, "coefficients", {**by_date, "coefficient": (count, count)})
    _require(coefficients, "residual", by_date)
    for name, rows, sizes in (("policy", plan.policy_rows, plan.policy), ("dual", 1, plan.dual)):
        dimensions = {"grid": (rows, rows), "path": (sizes.count, sizes.block)}
        samples = _require(root.require_group(name), "samples", dimensions)
        if samples.shape[1] < sizes.count:
            samples.resize((rows, sizes.count))
    blocks = plan.dual.blocks
    row = plan.dual_row
    dimensions = {"grid": (1, 1), "block": (blocks, 1), "entry": (row, row)}
    by_block = _require(root.require_group("dual"), "blocks", dimensions)
    if by_block.shape[1] < blocks:
        by_block.resize((1, blocks, row))
    if not kept:
        return
    paths.attrs["state_names"] = list(scheme.state_names)
    for group in (paths, coefficients):
        _require(group, "time", {"time": (steps, steps)})[:] = scheme.times[:-1]
    try:
        read_design(open_root(location), location.url)
    except (DamageError, InputError):  # or not written yet
        write_design(root, scheme)
    root.attrs["plan"] = _sizes(plan)


def _sizes(plan: Plan) -> dict[str, Any]:
    """Every size as it was resolved, whether it was given or a default."""
    sizes = {
        "sign": plan.sign,
        "steps": plan.scheme.steps,
        "grid_steps": [grid.scheme.steps for grid in plan.grids],
        "substeps": plan.substeps,
        "whole_share": plan.scheme.whole_share,
        "knots": plan.knots,
        "degree": plan.degree,
        "audited_per_block": plan.audited,
        "coefficients": plan.coefficient_count,
        "training_blocks": plan.training.blocks,
    }
    for name in ("training", "policy", "dual"):
        paths = getattr(plan, name)
        sizes |= {f"{name}_paths": paths.count, f"{name}_block": paths.block}
    return sizes


def _require(
    group: zarr.Group, name: str, dimensions: dict[str, tuple[int, int]], **options: Any
) -> zarr.Array:
    """`dimensions` gives each one's length and chunk. Chunks are checksummed; gaps read as NaN."""
    existing = group.get(name)
    if isinstance(existing, zarr.Array):
        return existing
    shape, chunks = zip(*dimensions.values(), strict=True)
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dimension_names=list(dimensions),
        fill_value=np.nan,
        compressors=[zarr.codecs.Crc32cCodec()],
        **{"dtype": "f8", **options},
    )
