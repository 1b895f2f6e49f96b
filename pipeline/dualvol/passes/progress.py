"""Progress by pass, on standard error, and the time each pass took."""

import contextlib
import sys
import time
from collections.abc import Iterator

_BAR = 24
_LOG_INTERVAL = 30.0  # seconds between lines, when standard error is not a terminal


class Progress:
    def __init__(self, shown: bool) -> None:
        self._said_compiling = False
        self._seconds: dict[str, float] = {}
        self.shown = shown
        self._live = shown and sys.stderr.isatty()
        self._name = ""
        self._done = 0
        self._total = 1
        self._started = 0.0
        self._printed = 0.0

    def take_seconds(self) -> dict[str, float]:
        """The time of each pass since the last call."""
        seconds = self._seconds
        self._seconds = {}
        return seconds

    def share(self, **work: float) -> None:
        """Passes that ran side by side divide their time in proportion to their work."""
        seconds = sum(self._seconds.pop(name) for name in work)
        self._seconds |= {name: seconds * each / sum(work.values()) for name, each in work.items()}

    def compiling(self) -> None:
        if not self._said_compiling:
            self._said_compiling = True
            self.say("compiling kernels for this kind of contract; later runs will reuse them")

    def say(self, message: str) -> None:
        if self.shown:
            print("\r\x1b[K" * self._live + message, file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def phase(self, name: str, total: int) -> Iterator[None]:
        self._name = name
        self._done = 0
        self._total = max(total, 1)
        self._started = self._printed = time.perf_counter()
        self.advance(0)
        yield
        self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - self._started
        self._done = self._total
        self._report()

    def advance(self, units: int) -> None:
        self._done = min(self._done + units, self._total)
        if self._live:
            print(self._line(), end="", file=sys.stderr, flush=True)
        elif time.perf_counter() - self._printed > _LOG_INTERVAL:
            self._printed = time.perf_counter()
            self._report()

    def _report(self) -> None:
        self.say(self._line())

    def _line(self) -> str:
        share = self._done / self._total
        elapsed = time.perf_counter() - self._started
        bar = "#" * int(_BAR * share)
        return "\r" * self._live + f"{self._name:<9}[{bar:<{_BAR}}] {share:4.0%} {elapsed:6.1f} s"


class Aside(Progress):
    """For one of many runs side by side: no bars, and each message under the run's name."""

    def __init__(self, main: Progress, name: str) -> None:
        super().__init__(shown=False)
        self._main = main
        self._run = name

    def say(self, message: str) -> None:
        self._main.say(f"{self._run}: {message}")

    def _report(self) -> None:
        pass
