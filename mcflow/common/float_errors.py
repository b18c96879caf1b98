"""Keeps the user's `numpy.seterr` from reaching mcflow's arithmetic.

mcflow counts on NumPy's defaults: an exponential may underflow to 0, and a missing value passes on as NaN.
The state belongs to a thread, so it is set wherever one enters mcflow: in a public function, and in a task.
"""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def default_float_errors() -> np.errstate:
    """A context in which NumPy treats floating-point errors as it does by default."""
    return np.errstate(divide="warn", over="warn", invalid="warn", under="ignore")


def with_default_float_errors(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Wrap a function so that it runs under NumPy's default `errstate`, whatever the caller has set."""

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        """Call the wrapped function under NumPy's default handling of floating-point errors."""
        with default_float_errors():
            return function(*arguments, **options)

    return wrapped


def as_public(function: Callable[Arguments, Result], module: str) -> Callable[Arguments, Result]:
    """Wrap a function for export, to run under NumPy's default handling of floating-point errors.

    ``module`` is the name of the module that exports it, under which the wrapper is pickled.
    """
    public = with_default_float_errors(function)
    public.__module__ = module
    return public
