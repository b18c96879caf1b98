"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import NamedTuple

Advance = Callable[[int], None]


class Work(NamedTuple):
    """What is being done, and the word for one piece of it."""

    doing: str = ""
    unit: str = "inversion"


@contextmanager
def show_progress(done: int, total: int, shown: bool, unit: str = "inversion") -> Iterator[Advance]:
    """Yields a function to call with each number of newly finished pieces.

    The first call, with 0, starts the clock: the wait for workers says nothing of the time left.
    """
    if not shown:
        yield lambda count: None
    elif sys.stderr.isatty():
        yield from _bar(done, total, unit)
    else:
        yield _Lines(done, total, unit).advance


def _bar(done: int, total: int, unit: str) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,.0f} " + f"{unit}s"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), refresh_per_second=4, speed_estimate_period=300
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.advance(task, count)


class _Lines:
    """A line for each tenth of the work, and at least one a minute while it moves."""

    def __init__(self, done: int, total: int, unit: str) -> None:
        self.done = self.done_before = done
        self.total, self.unit = total, unit
        self.began: float | None = None
        self.printed = 0.0

    def advance(self, count: int) -> None:
        tenths, now = 10 * self.done // self.total, monotonic()
        if self.began is None:
            self.began = self.printed = now
        self.done += count
        if count and (10 * self.done // self.total > tenths or now - self.printed > 60):
            seconds = (now - self.began) * (self.total - self.done) / (self.done - self.done_before)
            share, left = 100 * self.done // self.total, timedelta(seconds=round(seconds))
            line = f"{self.done:,} of {self.total:,} {self.unit}s ({share}%), {left} left"
            print(line, file=sys.stderr, flush=True)
            self.printed = now
