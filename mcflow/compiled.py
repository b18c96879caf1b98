"""The one way in which mcflow compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, release the GIL, and keep the machine code wherever numba can write."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # neither the install nor the user's cache is writable
        return cast(Function, numba.njit(function, **options))


def vectorised(function: Function) -> Function:
    """Like `compiled`, but sums may be reordered to fill the vector units, the same way on every call."""
    return compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inlined(function: Function) -> Function:
    """Like `compiled`, for a few lines that must melt into the loop that calls them."""
    return compiled(function, forceinline=True)
