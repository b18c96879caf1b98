"""Paths as users give them."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path that the user gave, with ``~`` or ``~user`` expanded to the home folder.

    Every path from outside passes through here. As in a shell, a name such as ``~draft.csv`` stays as it is
    if there is no such user.
    """
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
