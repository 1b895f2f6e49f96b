"""What the dashboard's own HTTP server gains: the page, its figures, and the metrics."""

import asyncio
import datetime
import importlib.resources
import re
from dataclasses import dataclass
from typing import Any

import distributed
import tornado.locks
from distributed.http.scheduler.prometheus.core import PrometheusHandler
from tornado import web

from dualvol.monitoring.board import Board
from dualvol.monitoring.metrics import exposition
from dualvol.monitoring.states import RUNNING

PAGE = "dualvol"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'"
_LONGEST_WAIT = datetime.timedelta(seconds=1)  # for news: a forwarded port cannot close meanwhile
_SHORTEST_WAIT = 0.1  # seconds, so that a page cannot keep a busy scheduler answering it


@dataclass
class Feed:
    """The board, and a way to wait for it to change."""

    board: Board
    changed: tornado.locks.Condition
    version: int = 0

    def announce(self) -> None:
        self.version += 1
        self.changed.notify_all()


class _Handler(web.RequestHandler):
    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")
        self.set_header("Connection", "close")  # an idle one would hold a forwarded port open


class _File(_Handler):
    def get(self, name: str = "page.html") -> None:
        self.set_header("Content-Type", f"{_TYPES[name.rpartition('.')[2]]}; charset=utf-8")
        self.write(importlib.resources.files(__package__).joinpath("page", name).read_bytes())


class _Runs(_Handler):
    """It answers as soon as there is news, so the page has a result before its cluster goes."""

    def initialize(self, feed: Feed) -> None:
        self._feed = feed

    async def get(self) -> None:
        feed = self._feed
        seen = self.get_argument("after", None)
        if seen == str(feed.version):
            await feed.changed.wait(_LONGEST_WAIT)
        elif seen is not None:
            await asyncio.sleep(_SHORTEST_WAIT)
        runs = feed.board.summaries()
        chosen = feed.board.detail(self.get_argument("run", "")) or feed.board.detail(_first(runs))
        self.write(
            {"version": feed.version, "counts": feed.board.counts(), "runs": runs, "run": chosen}
        )


def _first(runs: list[dict[str, Any]]) -> str:
    """The run to show unasked: the oldest that is running, or else the newest that has run."""
    running = [run for run in runs if run["state"] == RUNNING]
    begun = [run for run in runs if run["stages"]]
    return str((running[:1] or begun[-1:] or runs[-1:] or [{"id": ""}])[0]["id"])


class _Metrics(web.RequestHandler):
    def initialize(self, feed: Feed) -> None:
        self._feed = feed

    def get(self) -> None:
        self.set_header("Content-Type", "text/plain; version=0.0.4")
        self.write(exposition(self._feed.board))


class _MetricsAfterDasks(PrometheusHandler):
    def __init__(self, *arguments: Any, feed: Feed, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._feed = feed

    def get(self) -> None:
        super().get()
        self.write(exposition(self._feed.board))


def add_routes(
    application: web.Application, prefix: str, scheduler: distributed.Scheduler, feed: Feed
) -> None:
    """These come before dask's. Its own metrics are served only if they were before."""
    page = re.escape(f"{prefix}/{PAGE}")
    metrics = re.escape(f"{prefix}/metrics")
    routes: list[Any] = [
        (page, _File),
        (f"{page}/", web.RedirectHandler, {"url": f"../{PAGE}"}),
        (rf"{page}/(page\.css|page\.js|chart\.js|text\.js)", _File),
        (rf"{page}/runs\.json", _Runs, {"feed": feed}),
    ]
    if any(rule.target is PrometheusHandler for rule in application.wildcard_router.rules):
        routes.append((metrics, _MetricsAfterDasks, {"feed": feed, "dask_server": scheduler}))
    else:
        routes.append((metrics, _Metrics, {"feed": feed}))
    application.add_handlers(".*", routes)
