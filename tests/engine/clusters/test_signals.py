"""Ctrl-C while dask starts or stops."""

import signal

import pytest

from mcflow.engine.clusters.signals import uninterrupted


def test_an_interrupt_is_raised_after_the_block():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    finished = False
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            signal.raise_signal(signal.SIGINT)
            finished = True
    finally:
        restored = signal.signal(signal.SIGINT, handler)
    assert finished
    assert restored is signal.default_int_handler
