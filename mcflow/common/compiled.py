"""The one way in which mcflow compiles a function, and keeps its machine code."""

import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import Timeout
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.sigutils import normalize_signature
from numba.extending import register_jitable

from mcflow.common.locking import acquire

Function = TypeVar("Function", bound=Callable)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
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
    """Any failure to load or to save is a miss. Of those that miss, one compiles and the rest wait."""

    _impl_class = _Names
    #: Seconds. A process that has waited so long in vain never waits again.
    patience = 120.0

    def around(self, compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A dispatcher's method that loads, compiles and saves, with the lock let go however it ends."""

        def locked(sig: Any) -> Any:
            with global_compiler_lock, ExitStack() as self._held:
                return compile(sig)

        return locked

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (found := self._load(sig, target_context)) is not None:
            return found
        try:  # a function takes its own lock before those of the ones that it calls, so none can deadlock
            lock = acquire(Path(self.cache_path, f"{self._impl.filename_base}.lock"), _Cache.patience)
            self._held.callback(lock.release)
        except Timeout:
            _Cache.patience = 0
        except OSError:
            pass
        return self._load(sig, target_context)

    def _load(self, sig: Any, target_context: Any) -> Any:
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
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS, **options)
    with suppress(RuntimeError, OSError):  # neither the install nor the user's cache is writable
        dispatcher._cache = _Cache(function)  # what cache=True does; numba has no option for another class
        dispatcher.compile = dispatcher._cache.around(dispatcher.compile)
    return cast(Function, dispatcher)


def vectorised(function: Function) -> Function:
    """Like `compiled`, but sums may be reordered to fill the vector units, the same way on every call."""
    return compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inner(function: Function, **options: Any) -> Function:
    """For what makes no array, and only compiled code calls. Its machine code is kept with its caller's.

    It counts no references, which would cost more than a short loop.
    """
    jitable = register_jitable(_nrt=False, **_OPTIONS, **options)
    return cast(Function, jitable(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a few lines that must melt into the loop that calls them."""
    return inner(function, forceinline=True)
