"""Progress notes and warnings, as plain lines on standard error."""

import logging
import sys
import warnings
from typing import Any

from mcflow.common.errors import McflowWarning

log = logging.getLogger("mcflow")


class _Stderr(logging.Handler):
    """Looks up standard error for each line, since a progress bar stands in for it while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    log.warning("%s", message)


def show_messages() -> None:
    """Print what mcflow logs and what anything warns of, in whatever encoding the terminal has."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    log.addHandler(_Stderr())
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", McflowWarning)
