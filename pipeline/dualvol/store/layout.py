"""Creates a store, or checks that one holds the same run. docs/store.md gives the format."""

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import os
import platform
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import zarr
import zarr.codecs

from dualvol import __version__
from dualvol.errors import InputError
from dualvol.plan import Plan
from dualvol.store.design import arrays_of, digest, write_design
from dualvol.store.location import Location
from dualvol.store.lock import Lock, hold

FORMAT_VERSION = 3
SEGMENT = 32  # dates of coefficients in a chunk, and between checkpoints
_LIBRARIES = ("dask", "numba", "numpy", "scipy", "xarray", "zarr")


@functools.cache
def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"dualvol": __version__, "python": platform.python_version(), **found}


def open_root(location: Location) -> zarr.Group:
    """An existing store's root, read-only, if this version can read it."""
    if location.is_empty():
        raise InputError(f"store: there is no run at {location.url}")
    try:
        root = zarr.open_group(location.open(read_only=True), mode="r", zarr_format=3)
        found = root.attrs["format_version"] if root.attrs["format"] == "dualvol" else None
    except (OSError, ValueError, KeyError, TypeError):
        found = None
    if not isinstance(found, int):
        raise InputError(f"store: {location.url} holds something other than a dualvol run")
    if found > FORMAT_VERSION:
        raise InputError(f"store: {location.url} has format {found}, so it needs a newer dualvol")
    return root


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
    fingerprint = _fingerprint(plan, problem)
    if location.is_empty():
        if plan is not None:
            _check_disk(location, plan)
        _create(location, fingerprint, problem["solver"]["seed"])
    header = open_root(location).attrs
    if header["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"store: {location.url} holds a run of format {header['format_version']}, which can "
            "be read but not continued; choose another store"
        )
    if header.get("fingerprint") != fingerprint:
        raise InputError(
            f"store: {location.url} holds a run of a different problem, seed, solver setting or "
            "dualvol version; choose another store"
        )
    with hold(location, say) as lock:
        location.remove_partial_files()
        lay_out(location, plan, problem, kept)
        yield lock


@contextlib.contextmanager
def pointing_to(location: Location, name: str) -> Iterator[None]:
    """Say which inner store holds the run's latest passes, unless it refuses the run."""
    attributes = zarr.open_group(location.open(), mode="r+", zarr_format=3).attrs
    before, attributes["round"] = attributes.get("round"), name
    try:
        yield
    except InputError:
        attributes["round"] = before or name
        raise


def passes_of(location: Location) -> Location:
    """The store that holds a run's paths and coefficients."""
    name = open_root(location).attrs.get("round")
    if not (isinstance(name, str) and re.fullmatch(r"[\w-]+", name)):
        return location
    inner = location.child(name)
    return inner if inner.is_empty() else passes_of(inner)


def _create(location: Location, fingerprint: str, seed: int) -> None:
    """Exclusively, so that of two runs that start together only one names the store."""
    header = {"format": "dualvol", "format_version": FORMAT_VERSION, "fingerprint": fingerprint}
    attributes = {**header, "seed": seed, "versions": versions()}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    try:
        if not location.remote:
            os.makedirs(location.url, exist_ok=True)
        with contextlib.suppress(FileExistsError):
            location.create("zarr.json", json.dumps(group, indent=2).encode())
    except OSError as error:
        raise InputError(f"store: cannot write {location.url}: {error.strerror or error}") from None


def _fingerprint(plan: Plan | None, problem: dict[str, Any]) -> str:
    """Of everything that decides the regression and each path's noise."""
    growable = ("policy_paths", "dual_paths", "tolerance", "budget")
    solver = {key: value for key, value in problem["solver"].items() if key not in growable}
    parts: list[Any] = [{**problem, "solver": solver}, plan is None, __version__]
    if plan is not None:
        parts += [{key: size for key, size in _sizes(plan).items() if key not in growable}]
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
    if kept:
        root.require_group("problem").attrs.put(problem)
    if plan is None:
        return
    scheme, grids = plan.scheme, len(plan.grids)
    steps, states, count = scheme.steps, len(scheme.state_names), plan.coefficient_count
    paths, coefficients = root.require_group("paths"), root.require_group("coefficients")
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
    for name, rows, sizes in (("policy", grids, plan.policy), ("dual", 1, plan.dual)):
        dimensions = {"grid": (rows, rows), "path": (sizes.count, sizes.block)}
        samples = _require(root.require_group(name), "samples", dimensions)
        if samples.shape[1] < sizes.count:
            samples.resize((rows, sizes.count))
    blocks, row = plan.dual.blocks, plan.dual_row
    dimensions = {"grid": (1, 1), "block": (blocks, 1), "entry": (row, row)}
    by_block = _require(root.require_group("dual"), "blocks", dimensions)
    if by_block.shape[1] < blocks:
        by_block.resize((1, blocks, row))
    if not kept:
        return
    paths.attrs["state_names"] = list(scheme.state_names)
    for group in (paths, coefficients):
        _require(group, "time", {"time": (steps, steps)})[:] = scheme.times[:-1]
    write_design(root, scheme)
    root.attrs["plan"] = _sizes(plan)


def _sizes(plan: Plan) -> dict[str, Any]:
    """Every size as it was resolved, whether it was given or a default."""
    sizes = {
        "sign": plan.sign,
        "steps": plan.scheme.steps,
        "grid_steps": [grid.scheme.steps for grid in plan.grids],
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
