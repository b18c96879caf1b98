"""The one way in which mcflow compiles a function, and keeps its machine code."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from numba.core.sigutils import normalize_signature

Function = TypeVar("Function", bound=Callable)

#: All that compiled code can take a function or a constant from.
SOURCES = ("common/*.py", "inversion/**/*.py", "sun/**/*.py")


@cache
def _source_key() -> str:
    package = Path(__file__).parents[1]
    files = sorted(path for pattern in SOURCES for path in package.glob(pattern))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files)) + numba.__version__.encode()).hexdigest()[:12]


@cache
def _cpu_key() -> str:
    return hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode()).hexdigest()[:12]


class _Names(CompileResultCacheImpl):
    """Numba's own names let releases and CPUs share files, and it watches only the function's own source."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.function = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{_source_key()}.{_cpu_key()}"


class _Cache(FunctionCache):
    """Any failure to load or to save is a miss."""

    _impl_class = _Names

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            found = super().load_overload(sig, target_context)
            # Two processes that save at once can cross the files of two signatures.
            if found is None or found.signature.args == tuple(normalize_signature(sig)[0]):
                return found
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            for path in Path(self.cache_path).glob(f"{self._impl.function}-*.nb[ic]"):
                if _source_key() not in path.name:
                    path.unlink(missing_ok=True)
            super().save_overload(sig, data)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, release the GIL, and keep the machine code wherever numba can write."""
    dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
    with suppress(RuntimeError, OSError):  # neither the install nor the user's cache is writable
        dispatcher._cache = _Cache(function)  # what cache=True does; numba has no option for another class
    return cast(Function, dispatcher)


def vectorised(function: Function) -> Function:
    """Like `compiled`, but sums may be reordered to fill the vector units, the same way on every call."""
    return compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inlined(function: Function) -> Function:
    """Like `compiled`, for a few lines that must melt into the loop that calls them."""
    return compiled(function, forceinline=True)
