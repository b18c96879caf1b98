"""A small cache for objects that are sent to workers."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """Keeps the ``size`` values that were made last. It is pickled empty, and threads may share it."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._kept: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value kept under ``key``, or else a new one."""
        kept = self._kept
        if key in kept:
            return kept[key]
        value = make()
        self._kept = dict([*self._kept.items(), (key, value)][-self._size :])  # never changed in place
        return value

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Memo, (self._size,)
