"""Runs a batch. Each problem has a thread, which only builds its graphs and waits for them."""

import concurrent.futures
import contextlib
import dataclasses
import urllib.parse

import threadpoolctl

from dualvol.batch.entries import Entry
from dualvol.errors import InputError
from dualvol.passes.progress import Aside, Progress
from dualvol.pricing.driver import Store, run_on
from dualvol.pricing.workers import Setting, Workers
from dualvol.problem.labels import printable
from dualvol.results.summary import summarise
from dualvol.results.text import headline_rows
from dualvol.store.location import Location

_MOST_AT_ONCE = 64  # each holds its plan in this process, and its store on the disk
_LOOKS = 1.0  # seconds between them, for workers that have joined


def run_batch(entries: list[Entry], setting: Setting, store: Store) -> list[Entry]:
    """One more problem runs than there are workers, so that none idles between passes."""
    folder = _folder(store)
    say = setting.progress.say
    count = len(entries)
    done = {each.name: each for each in entries if each.error is not None}
    for each in done.values():
        say(printable(f"{each.name}: {each.status}: {each.message}"))
    waiting = [each for each in reversed(entries) if each.name not in done]
    setting = dataclasses.replace(setting, least_work=setting.least_work / max(len(waiting), 1))
    with (
        threadpoolctl.threadpool_limits(1),
        Workers(setting) as workers,
        concurrent.futures.ThreadPoolExecutor(_MOST_AT_ONCE) as drivers,
    ):
        asides = {each.name: _listed(workers, each) for each in entries}
        running: set[concurrent.futures.Future[Entry]] = set()
        try:
            while waiting or running:
                while waiting and len(running) < min(workers.capacity() + 1, _MOST_AT_ONCE):
                    entry = waiting.pop()
                    running.add(drivers.submit(_run, workers, entry, asides[entry.name], folder))
                ended, running = concurrent.futures.wait(running, _LOOKS, "FIRST_COMPLETED")
                for each in (future.result() for future in ended):
                    done[each.name] = each
                    asides[each.name].track.end(each.error)
                    say(printable(f"[{len(done)}/{count}] {each.name}: {_outcome(each)}"))
        finally:
            workers.stop.set()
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
        name = urllib.parse.quote(entry.name, safe=" ", errors="surrogateescape")
        store = None if folder is None else folder.child(f"{name}.zarr").url
        with contextlib.ExitStack() as scope:
            return Entry(entry.name, result=run_on(workers, entry.spec, progress, store, scope))
    except Exception as error:  # whatever it is, the others go on
        return Entry(entry.name, error=error.with_traceback(None))


def _outcome(entry: Entry) -> str:
    if entry.result is None:
        return f"{entry.status}: {entry.message}"
    return " ".join(headline_rows(summarise(entry.result))[0])
