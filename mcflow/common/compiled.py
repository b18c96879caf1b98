"""The one way in which mcflow compiles a function, and keeps its machine code."""

import hashlib
import re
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

_IMPORT = re.compile(r"from (mcflow[\w.]*) import (\([^)]*\)|.*)")


@cache
def _source_key(module: str) -> str:
    """A hash of all that a module can take a function or a constant from: itself, and what it imports."""
    sources: dict[Path, str] = {}
    waiting = [module]
    while waiting:
        place = Path(__file__).parents[2].joinpath(*waiting.pop().split("."))
        for path in {place.with_suffix(".py"), place / "__init__.py"} - sources.keys():
            if path.is_file():
                sources[path] = path.read_text(encoding="utf-8")
                for home, names in _IMPORT.findall(sources[path]):
                    waiting += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(repr([numba.__version__, *sorted(sources.values())]).encode()).hexdigest()[:12]


@cache
def _cpu_key() -> str:
    return hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode()).hexdigest()[:12]


class _Names(CompileResultCacheImpl):
    """Numba's own names let releases and CPUs share files, and it watches only the function's own source."""

    def __init__(self, function: Callable) -> None:
        self.source_key = _source_key(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.function = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{self.source_key}.{_cpu_key()}"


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
                if self._impl.source_key not in path.name:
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


def inner(function: Function) -> Function:
    """Like `compiled`, for what makes no array. Counting references would cost more than a short loop."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Like `inner`, for a few lines that must melt into the loop that calls them."""
    return compiled(function, _nrt=False, forceinline=True)
