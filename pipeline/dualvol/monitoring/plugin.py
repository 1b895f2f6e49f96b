"""Adds the page and the metrics to a running scheduler's dashboard. It travels by name."""

from typing import Any

import distributed
import tornado.locks

from dualvol.monitoring.board import Board
from dualvol.monitoring.harmless import harmless
from dualvol.monitoring.routes import PAGE, Feed, add_routes


class Monitor(distributed.SchedulerPlugin):
    """A scheduler whose dashboard is off still has an HTTP port, and gets nothing on it."""

    name = "dualvol-monitor"
    idempotent = True

    def start(self, scheduler: distributed.Scheduler) -> None:  # type: ignore[override]
        """Not a coroutine, so that no other client's copy can start before this one is listed."""
        self._scheduler = scheduler
        self._feed = Feed(Board(), tornado.locks.Condition())
        self._path = None
        prefix = _dashboard_prefix(scheduler)
        if prefix is not None:
            add_routes(scheduler.http_application, prefix, scheduler, self._feed)
            _link_from_navigation(scheduler)
            self._path = f"{prefix}/{PAGE}"
        scheduler.handlers["dualvol_path"] = self.path
        scheduler.handlers["dualvol_report"] = self.report

    def path(self) -> str | None:
        return self._path

    def report(self, source: str, client: str, counts: dict[str, int], runs: list[str]) -> None:
        self._feed.board.report(source, client, counts, runs)
        if client not in self._scheduler.clients:  # this was on its way when the client went
            self._feed.board.lose(client)
        self._feed.announce()

    def remove_client(self, scheduler: distributed.Scheduler, client: str, **_: Any) -> None:
        self._feed.board.lose(client)
        self._feed.announce()


def _dashboard_prefix(scheduler: distributed.Scheduler) -> str | None:
    """The scheduler does not keep it, but its bokeh application does."""
    for application in scheduler.http_application.applications:
        if "/status" in getattr(application, "app_paths", ()):
            return str(application.prefix).rstrip("/")
    return None


@harmless
def _link_from_navigation(scheduler: distributed.Scheduler) -> None:
    """Every page of the dashboard is drawn from this one list."""
    from distributed.dashboard.scheduler import template_variables

    pages = template_variables(scheduler)["pages"]
    if PAGE not in pages:
        pages.append(PAGE)
