"""A small cache in memory, for use inside objects that are pickled and sent to workers."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """A cache of the ``size`` values that were computed last. It is pickled empty. Threads may share it."""

    def __init__(self, size: int) -> None:
        """Start an empty cache, which will keep the ``size`` values that were computed last."""
        self._size = size
        self._values: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value cached under ``key``. If there is none, ``make()`` computes it and it is cached."""
        # The dictionary is replaced and never changed in place, so that threads need no lock.
        values = self._values
        if key in values:
            return values[key]

        value = make()
        oldest_first = [*self._values.items(), (key, value)]
        self._values = dict(oldest_first[-self._size :])
        return value

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """Pickle the cache as an empty one of the same size."""
        return Memo, (self._size,)
