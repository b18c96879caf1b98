"""Paths as users give them."""

import os
from pathlib import Path

from mcflow.common.errors import McflowError


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path that the user gave, with ``~`` or ``~user`` expanded to the home folder.

    Every path from outside passes through here. As in a shell, a name such as ``~draft.csv`` stays as it is
    if there is no such user.
    """
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def path_argument(argument: str, value: object) -> Path:
    """Return a user's ``value`` as a Path, with ``~`` expanded.

    If it is no path, raises a McflowError that names the ``argument`` in which it was passed.
    """
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise McflowError(f"{argument} = {value!r}: should be a path")
    return user_path(value)
