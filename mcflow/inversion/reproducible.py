"""Operations on a batch of data sets whose every row is the same, bit for bit, however long the batch is.

BLAS picks its order of summation from the shapes that it is given. So a batch is cut into *pages* of `PAGE`
rows, and BLAS is always given one whole page.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import PAGE

_unbatched = ContextVar("unbatched", default=False)


@contextmanager
def unbatched() -> Iterator[None]:
    """Declare that the data inside this context are never part of a longer batch of data sets.

    That is true of observed data. Their rounding need not match a longer batch's, so `product` skips padding
    them to a multiple of `PAGE` rows, and solvers skip what only pays in bulk.
    """
    token = _unbatched.set(True)
    try:
        yield
    finally:
        _unbatched.reset(token)


def is_unbatched() -> bool:
    """Whether `unbatched` has declared that the data in hand are never part of a longer batch.

    That is so for observed data. Their results need not match a longer batch's bit for bit, so padding can be
    skipped.
    """
    return _unbatched.get()


def product(rows: NDArray, matrix: NDArray) -> NDArray:
    """``rows @ matrix``, computed so that no row's result depends on how many rows there are."""
    if is_unbatched():
        return rows @ matrix

    count, columns = rows.shape
    missing_rows = -count % PAGE
    if missing_rows:
        rows = np.concatenate([rows, np.zeros((missing_rows, columns), rows.dtype)])

    pages = np.ascontiguousarray(rows).reshape(-1, PAGE, columns)
    return (pages @ matrix).reshape(len(rows), -1)[:count]


def map_in_chunks(size: int, function: Callable[..., tuple], *batches: Any) -> list[NDArray]:
    """Compute ``function(*batches)`` on ``size`` rows at a time, to stay in the processor's cache.

    The ``batches`` have equally many rows, and ``function`` gives a tuple of arrays. Returns a list of those
    arrays, each concatenated over the chunks along its first axis.
    """
    results_by_chunk = []
    for start in range(0, len(batches[0]), size):
        chunks = [batch[start : start + size] for batch in batches]
        results_by_chunk.append(function(*chunks))
    return [np.concatenate(parts) for parts in zip(*results_by_chunk, strict=True)]


def squared_norms(rows: NDArray) -> NDArray:
    """The squared length of each row of a matrix."""
    return np.einsum("ij,ij->i", rows, rows)
