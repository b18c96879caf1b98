"""The decorators with which mcflow compiles a function.

`compiled` and `vectorised` are for functions that Python calls. `inner` and `inlined` are for those that only
compiled code calls. `machine_code` keeps the results on disk.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from mcflow.common.notices import tell_once

Function = TypeVar("Function", bound=Callable)

#: A division by zero gives inf or NaN as in NumPy. No wrapper for C is built, since none is ever called.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

#: Held while numba's setting DISABLE_JIT is not the user's.
_setting_lock = threading.RLock()


def compiled(function: Function, **options: Any) -> Function:
    """Compile a function on first use, to run without the GIL, and cache its machine code on disk.

    ``options`` are passed on to `numba.njit`.
    """
    with _jit_enabled():
        dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS, **options)
    plain_compile = dispatcher.compile
    no_cache = getattr(dispatcher, "_cache", None)

    # The cache relies on numba's private parts, which may fail in any way: now, or when they are used.
    try:
        from mcflow.common.machine_code import attach_cache

        attach_cache(dispatcher, function)
    except Exception:
        _tell_that_cache_failed()
    compile_with_cache = dispatcher.compile

    def compile_with_or_without_cache(*arguments: Any, **keywords: Any) -> Any:
        """Compile the decorated function for one set of argument types, and return its entry point.

        The arguments are those of numba's ``Dispatcher.compile``. If mcflow's disk cache of machine code
        fails, it is switched off, the function is compiled without it, and the user is warned.
        """
        with _jit_enabled():
            try:
                return compile_with_cache(*arguments, **keywords)
            except numba.NumbaError:  # the function itself is at fault
                raise
            except Exception:
                dispatcher._cache = no_cache
                entry_point = plain_compile(*arguments, **keywords)
                _tell_that_cache_failed()
                return entry_point

    dispatcher.compile = compile_with_or_without_cache
    return cast(Function, dispatcher)


def vectorised(function: Function) -> Function:
    """Compile a function as `compiled` does, but let sums be reordered to fill the CPU's vector units.

    The order is the same on every call.
    """
    return compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inner(function: Function, **options: Any) -> Function:
    """Decorate a function that allocates no array, so that numba-compiled code can call it.

    Its machine code is cached with the caller's. It counts no references to its arrays, which would cost more
    than a short loop does. ``options`` go to numba's ``register_jitable``.
    """
    jitable = register_jitable(_nrt=False, **_OPTIONS, **options)
    return cast(Function, jitable(function))


def inlined(function: Function) -> Function:
    """Let compiled code call a few lines that allocate no array, and always inline them in the caller."""
    return inner(function, forceinline=True)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Let numba compile within a ``with`` block, even under NUMBA_DISABLE_JIT=1.

    Users set that to debug their own code. Ours uses SIMD instructions, and so cannot run as plain Python.
    """
    settings = vars(numba.config)
    with _setting_lock:
        # If the environment has changed, numba would otherwise read it anew half-way through compiling.
        with suppress(Exception):
            numba.config.reload_config()
        users_choice = settings.get("DISABLE_JIT")
        settings["DISABLE_JIT"] = 0
        try:
            yield
        finally:
            settings["DISABLE_JIT"] = users_choice


def _tell_that_cache_failed() -> None:
    """Tell the user, once, that the cache of machine code does not work with the installed numba."""
    tell_once(
        f"mcflow cannot keep its compiled code with numba {numba.__version__}, so every run has to compile "
        "it again. Upgrade mcflow, or install an earlier numba."
    )
