"""Warnings about the installation, which a process gives once and remembers.

Nobody reads a worker's log, so a worker hands its notices to the driver, which gives them again.
"""

import logging

log = logging.getLogger("mcflow")

_given: list[str] = []


def tell_once(notice: str) -> None:
    """Log a warning, unless this process has given it before."""
    if notice not in _given:
        _given.append(notice)
        log.warning("%s", notice)


def given_notices() -> list[str]:
    """Return the warnings about the installation that `tell_once` has logged in this process."""
    return list(_given)
