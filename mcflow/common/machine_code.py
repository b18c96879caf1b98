"""The cache that keeps the machine code of mcflow's compiled functions on disk.

Numba's own cache watches only the file that defines a function, lets releases and kinds of CPU share files,
and ignores a folder that it cannot write. Here the name of each file holds a hash of all the source that the
function depends on, and of the CPU. A read-only folder, as in a container's image, is read.

This builds on classes that are private to numba. If they change, `compiled` does without this module.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numba
import platformdirs
from filelock import Timeout
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

from mcflow.common.locking import acquire
from mcflow.common.notices import tell_once

#: An import from one of mcflow's modules. The groups are the module, and the text that lists the names.
_IMPORT = re.compile(r"from (mcflow[\w.]*) import (\([^)]*\)|.*)")
#: The length of each hash in the name of a file of the cache.
_HASH_DIGITS = 12

CANNOT_KEEP = (
    "mcflow's compiled code cannot be saved, so every run has to compile it again. "
    "Set NUMBA_CACHE_DIR to a folder that can be written, and has room."
)


def attach_cache(dispatcher: Any, function: Callable) -> None:
    """Make numba's ``dispatcher`` of a function keep its machine code in a `MachineCodeCache`.

    This is what cache=True does. Numba has no option for another class of cache.
    """
    if not hasattr(dispatcher, "_cache"):
        raise AttributeError("a dispatcher has no _cache")
    machine_code_cache = MachineCodeCache(function)
    dispatcher.compile = machine_code_cache.releasing_lock_after(dispatcher.compile)
    dispatcher._cache = machine_code_cache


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
    """List the dotted names of mcflow's modules that the Python code ``source`` may import.

    "from a import b" gives both "a" and "a.b", although b may be a function and no module.
    """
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


class _Folders(NamedTuple):
    """Where machine code is saved, if anywhere, and the folders from which it can only be read."""

    writable: Path | None
    read_only: list[Path]


@cache
def _cache_folders(source_folder: Path) -> _Folders:
    """Choose where to cache the compiled code of the modules in ``source_folder``.

    It tries NUMBA_CACHE_DIR, ``__pycache__`` and the user's cache. Returns the first of them that can be
    written (or None), and a list of those that can only be read.
    """
    path_hash = hashlib.sha1(bytes(source_folder), usedforsecurity=False).hexdigest()
    own_name = f"{source_folder.name}_{path_hash}"
    candidates = [source_folder / "__pycache__", platformdirs.user_cache_path("numba") / own_name]
    chosen_by_user = vars(numba.config).get("CACHE_DIR")
    if chosen_by_user:
        candidates.insert(0, Path(chosen_by_user, own_name))

    writable = None
    read_only = []
    for folder in candidates:
        if writable is None:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
        if _can_write(folder):
            writable = writable or folder
        elif os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises where there is no permission)
            read_only.append(folder)
    return _Folders(writable, read_only)


def _can_write(folder: Path) -> bool:
    """Whether a file can be made in a folder."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _Locator(NamedTuple):
    """Tells numba, by the methods that it asks of a locator, to cache a function in one given folder."""

    folder: Path
    function: Callable

    def from_function(self, *_: Any) -> Self:
        """Return this object, which tells numba the cache's folder, for any function it asks about.

        Unlike numba's own locators, it does not check that the folder can be written.
        """
        return self

    def get_cache_path(self) -> str:
        """Return the path of the folder in which numba is to cache the function's machine code."""
        return str(self.folder)

    def ensure_cache_path(self) -> None:
        """Make the folder for the cached machine code, if it does not exist."""
        self.folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """Return a hash of the source that the function depends on, by which numba detects a stale cache.

        The file's time would not do, since packing it in a container's image may change that.
        """
        return _source_key(self.function.__module__)

    def get_disambiguator(self) -> str:
        """Return the function's line number as text, by which numba tells apart functions of one name."""
        return str(self.function.__code__.co_firstlineno)


class _CacheFileNames(CompileResultCacheImpl):
    """Names the files that cache one function, so that no other source code or kind of CPU shares them."""

    def __init__(self, function: Callable, folder: Path) -> None:
        """Set up the naming of the files in ``folder`` that cache the machine code of ``function``."""
        self.source_key = _source_key(function.__module__)
        self._locator_classes = [_Locator(folder, function)]  # type: ignore[list-item]
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """Return the stem of the cache's file names: numba's, plus hashes of the source and the CPU.

        ``fullname`` is the function's module and name, and ``abiflags`` are Python's, as in `sys.abiflags`.
        """
        self.function_name = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{self.source_key}.{_cpu_key()}"


class _FolderCache(FunctionCache):
    """Numba's cache for one function in one folder. Any failure to load counts as a miss."""

    def __init__(self, function: Callable, folder: Path) -> None:
        """Set up numba's disk cache for ``function`` in ``folder``, and name the file that locks it."""
        self._impl_class = partial(_CacheFileNames, folder=folder)  # type: ignore[assignment]
        super().__init__(function)
        self.lock_file = Path(self.cache_path, f"{self._impl.filename_base}.lock")

    def try_to_load(self, signature: Any, target_context: Any) -> Any:
        """Load the cached machine code for the argument types ``signature``; None if there is none.

        ``target_context`` is numba's, and is passed on. A damaged cache is emptied, and gives None.
        """
        with suppress(Exception):
            # Numba's `load_overload` would first import its whole compiler, which takes half a second.
            # Finished code needs only its run-time library.
            rtsys.initialize(target_context)
            machine_code = self._load_overload(signature, target_context)
            if machine_code is None:
                return None

            # Two processes that save at once can cross the files of two signatures.
            argument_types, _ = normalize_signature(signature)
            if machine_code.signature.args == tuple(argument_types):
                return machine_code

        with suppress(OSError):
            self.flush()
        return None

    def try_to_save(self, signature: Any, machine_code: Any) -> bool:
        """Save numba's ``machine_code`` for a ``signature``, and return whether that worked.

        The function's cache files from other versions of the source code are deleted first.
        """
        try:
            for path in Path(self.cache_path).glob(f"{self._impl.function_name}-*.nb[ic]"):
                if self._impl.source_key not in path.name:
                    path.unlink(missing_ok=True)
            self.save_overload(signature, machine_code)
        except OSError:
            return False
        return True


class MachineCodeCache(NullCache):
    """The cache of one function in all its folders, made safe for many processes that start together.

    Of the processes that miss, one takes a lock and compiles, and the others wait for it.
    """

    #: Seconds to wait for another process to compile. A process that waits so long in vain never waits again.
    patience = 120.0

    def __init__(self, function: Callable) -> None:
        """Set up ``function``'s disk cache of machine code: one writable folder, and any read-only ones."""
        folders = _cache_folders(Path(function.__code__.co_filename).absolute().parent)
        self._writable = _FolderCache(function, folders.writable) if folders.writable else None
        self._read_only = [_FolderCache(function, folder) for folder in folders.read_only]

    def releasing_lock_after(self, compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Return numba's method ``compile``, wrapped to release the cache's file lock however it ends.

        `load_overload` takes that lock after a miss, so that only one process compiles the function.
        """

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
        for folder_cache in filter(None, [self._writable, *self._read_only]):
            machine_code = folder_cache.try_to_load(sig, target_context)
            if machine_code is not None:
                return machine_code
        if self._writable is None:
            return None

        # A function takes its own lock before those of the functions that it calls, so none can deadlock.
        try:
            lock = acquire(self._writable.lock_file, MachineCodeCache.patience)
            self._held_locks.callback(lock.release)
        except Timeout:
            MachineCodeCache.patience = 0
        except OSError:
            pass
        return self._writable.try_to_load(sig, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Save the new machine code ``cres`` for the signature ``sig``, or tell the user that it is lost."""
        if self._writable is None or not self._writable.try_to_save(sig, cres):
            tell_once(CANNOT_KEEP)
