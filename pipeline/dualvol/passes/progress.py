"""Progress by pass, on standard error, and the time each pass took.

Its `track` gets the same news, for the time left, the dashboard and `show`.
"""

import contextlib
import sys
import time
from collections.abc import Iterator

from dualvol.monitoring.pace import in_words
from dualvol.monitoring.track import Track
from dualvol.problem.spec import Spec

_BAR = 24
_LOG_INTERVAL = 30.0  # seconds between lines, when standard error is not a terminal


class Progress:
    def __init__(self, shown: bool) -> None:
        self._said_compiling = False
        self._seconds: dict[str, float] = {}
        self.shown = shown
        self.track = Track()
        self._live = shown and sys.stderr.isatty()
        self._name = ""
        self._done = 0
        self._total = 1
        self._is_open = False  # whether a pass is under way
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

    def follow(self, name: str | None, spec: Spec | None) -> Track:
        """What comes next is a new run, of that problem."""
        self.track = Track(name, spec, self.track.disturbances, self.track.clock)
        return self.track

    def disturbed(self) -> None:
        """The tasks under way will take longer than others will."""
        self.track.disturbances.latest = self.track.clock()

    def compiling(self) -> None:
        self.disturbed()
        self.track.disturbances.is_cold = True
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
        self._is_open = True
        self.track.begin_pass(name, total)
        self.advance(0)
        yield
        self.track.end_pass()
        self._is_open = False
        self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - self._started
        self._done = self._total
        self._report()

    def advance(self, units: int, computed: bool = False) -> None:
        """Units that were `computed` just now set the pace. Those found in the store must not."""
        self._done = min(self._done + units, self._total)
        self.track.advance(units, computed)
        self.redraw()
        if not self._live and time.perf_counter() - self._printed > _LOG_INTERVAL:
            self._printed = time.perf_counter()
            self._report()

    def redraw(self) -> None:
        if self._live and self._is_open:
            print(f"\r{self._line()}\x1b[K", end="", file=sys.stderr, flush=True)

    def _report(self) -> None:
        self.say(self._line())

    def _line(self) -> str:
        share = self._done / self._total
        elapsed = time.perf_counter() - self._started
        bar = "#" * int(_BAR * share)
        line = f"{self._name:<10}[{bar:<{_BAR}}] {share:4.0%} {elapsed:6.1f} s"
        return line + self._time_left() if share < 1 else line

    def _time_left(self) -> str:
        """Short enough for 80 columns, since a line that wraps cannot be redrawn."""
        in_pass = self.track.pass_seconds_left()
        if in_pass is None:
            return ""
        text = f", {in_words(in_pass)} left"
        in_all = self.track.seconds_left()
        if in_all is None or in_words(in_all) == in_words(in_pass):
            return text
        return f"{text} ({'round' if self.track.round else 'run'}: {in_words(in_all)})"


class Aside(Progress):
    """For one of many runs side by side: no bars, and each message under the run's name."""

    def __init__(self, main: Progress, name: str) -> None:
        super().__init__(shown=False)
        self._main = main
        self._run = name
        self.track.disturbances = main.track.disturbances

    def say(self, message: str) -> None:
        self._main.say(f"{self._run}: {message}")

    def _report(self) -> None:
        pass
