"""The client's side: installs the scheduler's plugin, and sends it the figures of its runs."""

import collections
import contextlib
import json
import threading
import urllib.parse
import uuid
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from dualvol.monitoring.harmless import PATIENCE, harmless, repeating
from dualvol.monitoring.states import RUNNING, WAITING
from dualvol.monitoring.track import Track

if TYPE_CHECKING:
    import distributed

_INTERVAL = 0.5  # seconds between reports: lively to the eye, and nothing to a scheduler
_TIMEOUT = 20.0  # seconds for one, after which the next is tried
_LISTED = 50  # of a batch's waiting problems. The others are only counted

# By client, so that many small runs install it once. None if its scheduler has no dashboard.
_paths: "weakref.WeakKeyDictionary[distributed.Client, str | None]" = weakref.WeakKeyDictionary()


class Reporter:
    """`tracks` may grow. All that it asks of the scheduler, it asks from other threads."""

    def __init__(self, client: "distributed.Client", tracks: list[Track]) -> None:
        self._client = client
        self._tracks = tracks
        self._id = uuid.uuid4().hex[:8]
        self._sent = dict[str, str]()  # each run's state, when it was last reported
        self._installing = threading.Lock()
        self._refusal: str | None = None

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        with repeating(self._report, _INTERVAL, last=self._report):
            yield

    def announce(self, say: Callable[[str], None]) -> None:
        """Says where the page is. If the scheduler is slow to answer, the run starts first."""
        thread = threading.Thread(target=harmless(self._announce), args=[say], daemon=True)
        thread.start()
        thread.join(PATIENCE)

    def _announce(self, say: Callable[[str], None]) -> None:
        if (path := self._path()) is not None:
            say(f"progress and bounds: {page_link(self._client.dashboard_link, path)}")
        elif self._refusal is not None:
            say(f"the dashboard will not show this run: its plugin failed with {self._refusal}")

    def _path(self) -> str | None:
        with self._installing:
            if self._client not in _paths and self._refusal is None:
                try:
                    _paths[self._client] = self._install()
                except Exception as error:  # whatever it is, the run goes on
                    self._refusal = type(error).__name__
            return _paths.get(self._client)

    def _install(self) -> str | None:
        from dualvol.monitoring.plugin import Monitor

        self._client.register_plugin(Monitor())
        path: str | None = self._ask("dualvol_path")
        return path

    def _report(self) -> None:
        if self._client.status != "running" or self._path() is None:
            return
        runs = [found for each in self._changed() if (found := _encoded(each))]
        counts = collections.Counter(each.state for each in self._tracks)
        texts = [text for _, text in runs]
        source = {"source": self._id, "client": self._client.id}
        self._ask("dualvol_report", **source, counts=dict(counts), runs=texts)
        self._sent |= {figures["id"]: figures["state"] for figures, _ in runs}

    def _changed(self) -> list[Track]:
        tracks = list(self._tracks)
        unlisted = set([each.id for each in tracks if each.state == WAITING][_LISTED:])
        return [
            each
            for each in tracks
            if each.id not in unlisted
            and (each.state == RUNNING or each.state != self._sent.get(each.id))
        ]

    def _ask(self, handler: str, **arguments: Any) -> Any:
        call = getattr(self._client.scheduler, handler)
        return self._client.sync(call, callback_timeout=_TIMEOUT, **arguments)


@harmless
def _encoded(track: Track) -> tuple[dict[str, Any], str]:
    figures = track.figures()
    return figures, json.dumps(figures, allow_nan=False)


def page_link(dashboard_link: str, path: str) -> str:
    """dask's link leaves out the scheduler's prefix, unless it has been configured to have it.

    It may also have been given a password or a token, which are left out here.
    """
    parts = urllib.parse.urlsplit(dashboard_link)
    prefix, _, page = path.rpartition("/")
    base = parts.path.rstrip("/").removesuffix("/status").removesuffix(prefix)
    host = parts.netloc.rpartition("@")[2]
    return urllib.parse.urlunsplit((parts.scheme, host, f"{base}{prefix}/{page}", "", ""))
