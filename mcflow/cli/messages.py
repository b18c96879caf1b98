"""Progress notes and warnings, as plain lines on standard error."""

import logging
import sys
import warnings
from typing import Any

from mcflow.common.errors import McflowWarning

log = logging.getLogger("mcflow")


class _StandardErrorHandler(logging.Handler):
    """Prints log records. It looks up sys.stderr for each, since a running progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print one record to standard error, after "warning: " if it is a warning or worse."""
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_place: Any, **_details: Any) -> None:
    """Log a Python warning as one plain line, without the file and line of the code that raised it."""
    log.warning("%s", message)


def show_messages() -> None:
    """Print what mcflow logs and what anything warns of, in whatever encoding the terminal has."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    log.addHandler(_StandardErrorHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", McflowWarning)
