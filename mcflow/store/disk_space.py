"""Whether the disk has room for a study."""

import math
import shutil
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.store.layout import Layout

#: What a value takes on disk, on average, once it is rounded and compressed.
BYTES_PER_VALUE = Decimal("3")
UNITS = ("bytes", "kB", "MB", "GB", "TB", "PB")


def expected_bytes(layout: Layout) -> int:
    """About what a finished cube takes."""
    return int(BYTES_PER_VALUE * sum(math.prod(layout.shape(v, layout.sizes)) for v in layout.variables))


def free_bytes(store: Path) -> int:
    """What is free on the disk where ``store`` is, or will be."""
    return shutil.disk_usage(next(folder for folder in store.absolute().parents if folder.exists())).free


def used_bytes(*folders: Path) -> int:
    """What these folders take. They need not exist, and a running driver may be changing them."""
    total = 0
    for folder in folders:
        with suppress(OSError):
            for path in folder.rglob("*"):
                with suppress(FileNotFoundError):
                    total += 512 * path.lstat().st_blocks
    return total


def no_room(store: Path, what: str, needed: int, free: int) -> McflowError:
    return McflowError(f"{store}: {what} about {amount(needed)} of disk space, and {amount(free)} are free")


def amount(count: int) -> str:
    """Bytes as people read them."""
    power = min(Decimal(count).adjusted() // 3, len(UNITS) - 1)
    size = Decimal(count) / 1000**power
    return f"{size:{'.1f' if size < 1000 else '.1e'}} {UNITS[power]}"
