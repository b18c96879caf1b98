"""Using matplotlib without the user's settings, so that a report is the same for everyone."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_SAVE_SETTINGS = {
    "pdf.fonttype": 42,  # TrueType: journals refuse the Type 3 fonts that are matplotlib's default
    "svg.fonttype": "path",  # text as outlines, so that the page needs no fonts
    "svg.hashsalt": "mcflow",  # a fixed salt makes the same page each time
}


@contextlib.contextmanager
def matplotlib_defaults() -> Iterator[None]:
    """Give matplotlib its default settings inside a ``with`` block, whatever the user has configured.

    Enter it before anything imports matplotlib, since the import fails on a setting that it cannot read.
    """
    # The import looks for a matplotlibrc in the current folder first, and then where MATPLOTLIBRC says.
    with (
        _temporary_environment(MPLBACKEND="agg", MATPLOTLIBRC=os.devnull),
        contextlib.chdir(Path(__file__).parent),
    ):
        import matplotlib

    defaults: dict[Any, Any] = {**matplotlib.rcParamsDefault, **_SAVE_SETTINGS}
    defaults.pop("backend", None)  # no figure here uses one, and it would not be restored
    with matplotlib.rc_context(defaults):
        yield


@contextlib.contextmanager
def _temporary_environment(**variables: str) -> Iterator[None]:
    """Set environment variables inside a ``with`` block, and restore them afterwards."""
    previous = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(previous)
