"""matplotlib without the user's settings, so that a report is the same for everyone."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

#: Journals refuse the Type 3 fonts that are matplotlib's default. The salt keeps a page the same each time.
_SAVING = {"pdf.fonttype": 42, "svg.fonttype": "path", "svg.hashsalt": "mcflow"}


@contextlib.contextmanager
def matplotlib_defaults() -> Iterator[None]:
    """Enter this before anything imports matplotlib, which fails on a setting that it cannot read."""
    # The import looks for a matplotlibrc in the current folder first, and then where MATPLOTLIBRC says.
    with _environment(MPLBACKEND="agg", MATPLOTLIBRC=os.devnull), contextlib.chdir(Path(__file__).parent):
        import matplotlib

    defaults: dict[Any, Any] = {**matplotlib.rcParamsDefault, **_SAVING}
    defaults.pop("backend", None)  # no figure here uses one, and it would not be restored
    with matplotlib.rc_context(defaults):
        yield


@contextlib.contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)
