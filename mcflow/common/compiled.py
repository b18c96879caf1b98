"""The decorators with which mcflow compiles a function, and the cache that keeps its machine code.

`compiled` and `vectorised` are for functions that Python calls. `inner` and `inlined` are for those that only
compiled code calls.

Numba's own cache watches only the file that defines a function, and lets releases and kinds of CPU share
files. Here the name of each file holds a hash of all the source that the function depends on, and of the CPU.
"""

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

#: A division by zero gives inf or NaN as in NumPy. No wrapper for C is built, since none is ever called.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
#: An import from one of mcflow's modules. The groups are the module, and the text that lists the names.
_IMPORT = re.compile(r"from (mcflow[\w.]*) import (\([^)]*\)|.*)")
#: The length of each hash in the name of a file of the cache.
_HASH_DIGITS = 12


def compiled(function: Function, **options: Any) -> Function:
    """Compile a function on first use, to run without the GIL, and cache its machine code on disk.

    ``options`` are passed on to `numba.njit`.
    """
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS, **options)

    # This is what cache=True does; numba has no option for another class of cache. It fails, and nothing is
    # cached, if neither the installation nor the user's cache folder is writable.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _MachineCodeCache(function)
        dispatcher.compile = dispatcher._cache.releasing_lock_after(dispatcher.compile)
    return cast(Function, dispatcher)


def vectorised(function: Function) -> Function:
    """Compile a function as `compiled` does, but let sums be reordered to fill the CPU's vector units.

    The order is the same on every call.
    """
    return compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inner(function: Function, **options: Any) -> Function:
    """Let compiled code call a function that allocates no array. Its machine code is cached with the caller.

    The function counts no references to its arrays, which would cost more than a short loop does.
    """
    jitable = register_jitable(_nrt=False, **_OPTIONS, **options)
    return cast(Function, jitable(function))


def inlined(function: Function) -> Function:
    """Let compiled code call a few lines that allocate no array, and always inline them in the caller."""
    return inner(function, forceinline=True)


def _short_hash(value: object) -> str:
    """The first hexadecimal digits of the SHA-256 of a value's repr."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:_HASH_DIGITS]


@cache
def _source_key(module: str) -> str:
    """A hash of numba's version, a module's source, and the source of all that it imports from mcflow.

    Imports are followed to any depth, so it covers every function and constant that the module can use.
    """
    root = Path(__file__).parents[2]
    sources: dict[Path, str] = {}
    modules_to_read = [module]
    while modules_to_read:
        stem = root.joinpath(*modules_to_read.pop().split("."))
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            if path not in sources and path.is_file():
                sources[path] = path.read_text(encoding="utf-8")
                modules_to_read += _imported_modules(sources[path])
    return _short_hash([numba.__version__, *sorted(sources.values())])


def _imported_modules(source: str) -> list[str]:
    """The dotted names of mcflow's modules that some source code may import. Some may name no module."""
    modules = []
    for module, imported_names in _IMPORT.findall(source):
        modules.append(module)
        # An imported name may itself be a module of that package.
        modules += [f"{module}.{name}" for name in re.findall(r"\w+", imported_names)]
    return modules


@cache
def _cpu_key() -> str:
    """A hash of the kind of CPU that numba compiles for in this process."""
    return _short_hash(cpu_target.target_context.codegen().magic_tuple())


class _CacheFileNames(CompileResultCacheImpl):
    """Names the files that cache one function, so that no other source code or kind of CPU shares them."""

    def __init__(self, function: Callable) -> None:
        self.source_key = _source_key(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """Numba's name for the function's cache files, followed by the hashes of the source and the CPU."""
        self.function_name = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{self.source_key}.{_cpu_key()}"


class _MachineCodeCache(FunctionCache):
    """Numba's cache on disk for one function, made safe for many processes that start together.

    Any failure to load or to save counts as a cache miss. Of the processes that miss, one takes a lock and
    compiles, and the others wait for it.
    """

    _impl_class = _CacheFileNames
    #: Seconds to wait for another process to compile. A process that waits so long in vain never waits again.
    patience = 120.0

    def releasing_lock_after(self, compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Wrap a dispatcher's ``compile``, so that the lock that `load_overload` takes is always released."""

        def compile_and_release(signature: Any) -> Any:
            """Load or compile the function for one signature, then release any lock taken on the way."""
            with global_compiler_lock, ExitStack() as self._held_locks:
                return compile(signature)

        return compile_and_release

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The cached machine code for the signature ``sig``, or None if this process has to compile it.

        After a miss it takes the function's lock, which another process may hold while it compiles, and
        looks again. The lock is held until the code is compiled and saved.
        """
        machine_code = self._try_to_load(sig, target_context)
        if machine_code is not None:
            return machine_code

        # A function takes its own lock before those of the functions that it calls, so none can deadlock.
        lock_file = Path(self.cache_path, f"{self._impl.filename_base}.lock")
        try:
            lock = acquire(lock_file, _MachineCodeCache.patience)
            self._held_locks.callback(lock.release)
        except Timeout:
            _MachineCodeCache.patience = 0
        except OSError:
            pass
        return self._try_to_load(sig, target_context)

    def _try_to_load(self, signature: Any, target_context: Any) -> Any:
        """The cached machine code for a signature, or None. A damaged cache is emptied, and gives None."""
        with suppress(Exception):
            machine_code = super().load_overload(signature, target_context)
            if machine_code is None:
                return None

            # Two processes that save at once can cross the files of two signatures.
            argument_types, _ = normalize_signature(signature)
            if machine_code.signature.args == tuple(argument_types):
                return machine_code

        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the machine code ``data`` for the signature ``sig``, and delete any made from other source."""
        with suppress(Exception):
            for path in Path(self.cache_path).glob(f"{self._impl.function_name}-*.nb[ic]"):
                if self._impl.source_key not in path.name:
                    path.unlink(missing_ok=True)
            super().save_overload(sig, data)
