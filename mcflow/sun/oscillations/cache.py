"""The per-user cache of computed kernels: one file for each model and kind of kernel.

A file is a table of little-endian doubles, between its row length and a CRC-32 of everything before. The
first row holds the radii, twice; each later one l, n, the frequency and two functions of radius: K and H for
rotation, and for structure the kernels of c² and ρ, after the mode's inertia.
"""

import contextlib
import os
import uuid
import zlib
from pathlib import Path

import numpy as np
import platformdirs

from mcflow.common.arrays import Floats
from mcflow.common.paths import user_path

SOLVER_VERSION = 2
"""Raise this with any change that moves a computed frequency or kernel, so that old files go unused."""


def cache_file(digest: str, kind: str = "kernels") -> Path:
    """Where the kernels of the model with this digest are kept."""
    folder = os.environ.get("MCFLOW_CACHE_DIR") or platformdirs.user_cache_dir("mcflow", appauthor=False)
    return user_path(folder) / f"{kind}-v{SOLVER_VERSION}-{digest[:32]}.bin"


def load(path: Path) -> Floats | None:
    """The table in a cache file, or None if the file is absent, unreadable or damaged."""
    try:
        data = memoryview(path.read_bytes())
    except OSError:
        return None
    if len(data) < 20 or _checksum(path, data[:8], data[8:-4]) != data[-4:]:
        return None
    return np.frombuffer(data[8:-4], "<f8").reshape(-1, int.from_bytes(data[:8], "little"))


def save(path: Path, table: Floats) -> None:
    """Replace a cache file in one step, so that no reader sees half of it. Failing to is no error."""
    head, body = table.shape[1].to_bytes(8, "little"), np.ascontiguousarray(table, "<f8").data
    draft = path.with_suffix(f".{uuid.uuid4().hex}.part")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(head)
                file.write(body)
                file.write(_checksum(path, head, body))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _checksum(path: Path, head: bytes | memoryview, body: memoryview) -> bytes:
    """The file's name counts too: another model's table under this name is damage."""
    return zlib.crc32(body, zlib.crc32(path.name.encode() + head)).to_bytes(4, "little")
