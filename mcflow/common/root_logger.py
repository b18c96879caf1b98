"""Keeping a library from setting up the user's logging as it is imported."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unchanged_root_logger() -> Iterator[None]:
    """Make `logging.basicConfig` do nothing inside this block.

    It does nothing if the root logger has a handler, so the root logger is lent one that prints nothing.
    """
    placeholder = logging.NullHandler()
    logging.root.addHandler(placeholder)
    try:
        yield
    finally:
        logging.root.removeHandler(placeholder)
