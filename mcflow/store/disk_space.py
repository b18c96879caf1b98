"""How much disk space a study needs, and how much there is."""

import math
import shutil
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.store.layout import Layout

#: What a value takes on disk, on average, once it is rounded and compressed.
BYTES_PER_VALUE = Decimal("3")
#: The unit of `st_blocks`, whatever the size of the file system's own blocks.
STAT_BLOCK_BYTES = 512
#: Each is 1000 times the one before.
UNITS = ("bytes", "kB", "MB", "GB", "TB", "PB")


def expected_bytes(layout: Layout) -> int:
    """Estimate the bytes on disk of a finished store, from the sizes and variables in ``layout``."""
    values = sum(math.prod(layout.shape(variable, layout.sizes)) for variable in layout.variables)
    return int(BYTES_PER_VALUE * values)


def free_bytes(store: Path) -> int:
    """The free space on the disk where ``store`` is, or will be."""
    nearest_folder = next(folder for folder in store.absolute().parents if folder.exists())
    return shutil.disk_usage(nearest_folder).free


def used_bytes(*folders: Path) -> int:
    """The disk space that these folders take. They need not exist, and a run may be changing them."""
    total = 0
    for folder in folders:
        with suppress(OSError):
            for path in folder.rglob("*"):
                with suppress(FileNotFoundError):
                    total += STAT_BLOCK_BYTES * path.lstat().st_blocks
    return total


def no_room_error(store: Path, opening_words: str, needed: int, free: int) -> McflowError:
    """Return, without raising it, the error that ``store`` needs more disk space than is free.

    ``needed`` and ``free`` are in bytes. ``opening_words``, such as "80 inversions need", come before the
    needed size in the message.
    """
    return McflowError(
        f"{store}: {opening_words} about {format_bytes(needed)} of disk space, "
        f"and {format_bytes(free)} are free"
    )


def format_bytes(count: int) -> str:
    """A number of bytes as text for a message, such as "1.5 GB"."""
    # A Decimal holds the size of any study that can be asked for, where a float may overflow.
    decimal_exponent = Decimal(count).adjusted()
    power = min(decimal_exponent // 3, len(UNITS) - 1)
    size = Decimal(count) / 1000**power

    number = f"{size:.1f}" if size < 1000 else f"{size:.1e}"
    return f"{number} {UNITS[power]}"
