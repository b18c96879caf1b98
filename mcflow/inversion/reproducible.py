"""Matrix products whose every row is the same, bit for bit, however long the batch is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import PAGE

_alone = ContextVar("alone", default=False)


@contextmanager
def alone() -> Iterator[None]:
    """For an observed data set, which is never part of a longer batch, and so needs no page around it."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def is_alone() -> bool:
    return _alone.get()


def product(rows: NDArray, matrix: NDArray) -> NDArray:
    """``rows @ matrix``, one whole page at a time.

    BLAS picks its order of summation from the shapes that it is given, so it is always given the same.
    """
    if is_alone():
        return rows @ matrix
    count, inner = rows.shape
    if count % PAGE:
        rows = np.concatenate([rows, np.zeros((-count % PAGE, inner), rows.dtype)])
    pages = np.ascontiguousarray(rows).reshape(-1, PAGE, inner)
    return (pages @ matrix).reshape(len(rows), -1)[:count]


def in_parts(size: int, work: Callable[..., tuple], *batches: Any) -> list[NDArray]:
    """What ``work`` gives for whole batches, from parts that are small enough to stay in the cache."""
    parts = (work(*(each[k : k + size] for each in batches)) for k in range(0, len(batches[0]), size))
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def squares(rows: NDArray) -> NDArray:
    """The squared length of each row."""
    return np.einsum("ij,ij->i", rows, rows)
