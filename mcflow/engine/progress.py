"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import NamedTuple

#: A function to call with each number of newly finished pieces of work.
Advance = Callable[[int], None]

#: The bar estimates the time left from the speed over so many seconds.
SPEED_WINDOW_SECONDS = 300
#: While the work moves, plain lines come at least this often.
LINE_SECONDS = 60


class Work(NamedTuple):
    """The words for progress messages: an activity such as "calibrating the errors", and what is counted."""

    activity: str = ""
    unit: str = "inversion"


@contextmanager
def show_progress(done: int, total: int, shown: bool, unit: str = "inversion") -> Iterator[Advance]:
    """Show progress on standard error, if ``shown``, from ``done`` of ``total`` pieces of work.

    ``unit`` is the word for one piece. Yields a function to call with each number of newly finished pieces.
    The first call, with 0, starts the clock: the wait for workers says nothing of the time left.
    """
    if not shown:
        yield lambda count: None
    elif sys.stderr.isatty():
        with _progress_bar(done, total, unit) as advance:
            yield advance
    else:
        yield _ProgressLines(done, total, unit).advance


@contextmanager
def _progress_bar(done: int, total: int, unit: str) -> Iterator[Advance]:
    """Draw a bar at ``done`` of ``total`` pieces of work, and yield a function that adds to it.

    ``unit`` is the word for one piece, such as "inversion".
    """
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,.0f} " + f"{unit}s"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        refresh_per_second=4,
        speed_estimate_period=SPEED_WINDOW_SECONDS,
    )
    with bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.advance(task, count)


class _ProgressLines:
    """Progress for a log file: a line for each tenth of the work, and one a minute while it moves."""

    def __init__(self, done: int, total: int, unit: str) -> None:
        """Start at ``done`` of ``total`` pieces of work. ``unit`` is the word for one piece."""
        self._done = done
        self._done_at_start = done
        self._total = total
        self._unit = unit
        self._start_time: float | None = None
        self._last_line_time = 0.0

    def advance(self, count: int) -> None:
        """Add ``count`` finished pieces, and print a line if one is due. The first call starts the clock."""
        now = monotonic()
        if self._start_time is None:
            self._start_time = now
            self._last_line_time = now
        if not count:
            return

        tenths_before = 10 * self._done // self._total
        self._done += count
        tenths = 10 * self._done // self._total

        if tenths > tenths_before or now - self._last_line_time > LINE_SECONDS:
            self._print_line(now - self._start_time)
            self._last_line_time = now

    def _print_line(self, elapsed_seconds: float) -> None:
        """Print how much is done, and the time left at the mean speed of this run so far."""
        seconds_left = elapsed_seconds * (self._total - self._done) / (self._done - self._done_at_start)
        time_left = timedelta(seconds=round(seconds_left))
        percent = 100 * self._done // self._total
        line = f"{self._done:,} of {self._total:,} {self._unit}s ({percent}%), {time_left} left"
        print(line, file=sys.stderr, flush=True)
