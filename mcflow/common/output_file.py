"""Writing a command's output file so that a failure leaves no half of one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcflow.common.errors import McflowError


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to ``path`` if the ``with`` block succeeds.

    Raises McflowError if ``path`` exists and ``overwrite`` is false, or if it cannot be written.
    """
    if path.is_dir():
        raise McflowError(f"{path}: it exists. Choose another name.")
    if path.exists() and not overwrite:
        raise McflowError(f"{path}: it exists. Choose another name, or add --overwrite.")

    # A device or a pipe, such as /dev/stdout, must be written in place.
    is_special_file = path.exists() and not path.is_file()
    partial = path if is_special_file else path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            if not is_special_file:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise McflowError(f"{path}: cannot be written: {error.strerror or error}") from None
