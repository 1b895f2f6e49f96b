"""Runs a batch, in which a problem that fails stops no other."""

import contextlib
import dataclasses
import functools
import re
import urllib.parse

import threadpoolctl

from dualvol.batch.entries import Entry
from dualvol.errors import InputError
from dualvol.passes.progress import Aside, Progress
from dualvol.pricing.driver import Store, run_on
from dualvol.pricing.side_by_side import side_by_side
from dualvol.pricing.workers import Setting, Workers
from dualvol.problem.labels import printable
from dualvol.results.summary import summarise
from dualvol.results.text import headline_rows
from dualvol.store.checksums import checksum
from dualvol.store.location import Location

_NAME_BYTES = 255  # the limit of common file systems
_KEPT_CHARACTERS = 50  # at four bytes each, they leave room for the digest


def run_batch(entries: list[Entry], setting: Setting, store: Store) -> list[Entry]:
    folder = _folder(store)
    say = setting.progress.say
    count = len(entries)
    done = {each.name: each for each in entries if each.error is not None}
    for each in done.values():
        say(printable(f"{each.name}: {each.status}: {each.message}"))
    waiting = [each for each in entries if each.name not in done]
    setting = dataclasses.replace(setting, least_work=setting.least_work / max(len(waiting), 1))
    with threadpoolctl.threadpool_limits(1), Workers(setting) as workers:
        asides = {each.name: _listed(workers, each) for each in entries}
        calls = [functools.partial(_run, workers, e, asides[e.name], folder) for e in waiting]
        with contextlib.closing(side_by_side(workers, calls)) as ended:
            for each in ended:
                done[each.name] = each
                asides[each.name].track.end(each.error)
                say(printable(f"[{len(done)}/{count}] {each.name}: {_outcome(each)}"))
    return [done[each.name] for each in entries]


def _folder(store: Store) -> Location | None:
    if store is None:
        return None
    folder = Location.parse(store)
    if "zarr.json" in folder.names():
        raise InputError(f"store: {folder.url} is one run's, and a batch needs a folder of stores")
    return folder


def _listed(workers: Workers, entry: Entry) -> Progress:
    """The dashboard has every problem from the start, as waiting or as refused."""
    progress = Aside(workers.setting.progress, printable(entry.name))
    track = progress.follow(entry.name, entry.spec)
    if entry.error is not None:
        track.end(entry.error)
    workers.tracks.append(track)
    return progress


def _run(workers: Workers, entry: Entry, progress: Progress, folder: Location | None) -> Entry:
    assert entry.spec is not None
    try:
        store = None if folder is None else folder.child(_store_name(entry.name)).url
        with contextlib.ExitStack() as scope:
            return Entry(entry.name, result=run_on(workers, entry.spec, progress, store, scope))
    except Exception as error:  # whatever it is, the others go on
        return Entry(entry.name, error=error.with_traceback(None))


def _store_name(name: str) -> str:
    escaped = urllib.parse.quote(name, safe=" ", errors="surrogateescape")
    if len(whole := f"{escaped}.zarr") <= _NAME_BYTES:
        return whole
    start = re.sub(r"[^\w -]", "_", name[:_KEPT_CHARACTERS])
    return f"{start}-{checksum(escaped.encode())}.zarr"


def _outcome(entry: Entry) -> str:
    if entry.result is None:
        return f"{entry.status}: {entry.message}"
    return " ".join(headline_rows(summarise(entry.result))[0])
