"""The per-user cache of computed kernels: one file for each model and kind of kernel.

The corrections of `model.seismic` are kept here too.

A file holds one table, whose rows and columns `kernels.py` describes. Its bytes, all little-endian, are:

    8 bytes    the length of a row
    the body   the table, row by row, as doubles
    4 bytes    a CRC-32 of the file's name and of everything before
"""

import contextlib
import os
import re
import uuid
import zlib
from pathlib import Path

import numpy as np
import platformdirs

from mcflow.common.arrays import Floats
from mcflow.common.paths import user_path

#: Raise this with any change that moves a computed frequency or kernel, so that old files go unused.
SOLVER_VERSION = 3

#: Each corrected model has kernels of its own, of up to 200 MB. Past this size in all, the oldest files go.
MAX_BYTES = 2 * 10**9

_HEAD_BYTES = 8
_CHECKSUM_BYTES = 4
#: A file holds at least one double.
_MIN_FILE_BYTES = _HEAD_BYTES + 8 + _CHECKSUM_BYTES
#: So many characters of the model's digest go into a file's name.
_DIGEST_CHARACTERS = 32
_FILE_NAME = re.compile(r"(kernels|structure|seismic)-v\d+-[0-9a-f]{32}\.bin")


def cache_file(digest: str, kind: str = "kernels") -> Path:
    """Return the path at which results for a solar model are cached, named by their inputs' hash.

    ``digest`` is that hash. ``kind`` is "kernels" for rotational kernels, "structure" for those of c² and ρ,
    or "seismic" for a model's correction to observed frequencies.
    """
    folder = os.environ.get("MCFLOW_CACHE_DIR") or platformdirs.user_cache_dir("mcflow", appauthor=False)
    return user_path(folder) / f"{kind}-v{SOLVER_VERSION}-{digest[:_DIGEST_CHARACTERS]}.bin"


def load(path: Path) -> Floats | None:
    """Read the 2-D array in a cache file, read-only; None if it is absent, unreadable or damaged."""
    try:
        data = memoryview(path.read_bytes())
    except OSError:
        return None
    if len(data) < _MIN_FILE_BYTES:
        return None

    head = data[:_HEAD_BYTES]
    body = data[_HEAD_BYTES:-_CHECKSUM_BYTES]
    if _checksum(path, head, body) != data[-_CHECKSUM_BYTES:]:
        return None
    row_length = int.from_bytes(head, "little")
    return np.frombuffer(body, "<f8").reshape(-1, row_length)


def save(path: Path, table: Floats) -> None:
    """Write the 2-D array `table` to the cache file `path`, so that no reader sees half of it.

    The files used longest ago are then deleted if the cache is too large. A failure to write is ignored.
    """
    head = table.shape[1].to_bytes(_HEAD_BYTES, "little")
    body = np.ascontiguousarray(table, "<f8").data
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
        _remove_oldest(path.parent)


def _remove_oldest(folder: Path) -> None:
    """Delete the cache files that were used longest ago, until the rest take no more than `MAX_BYTES`."""
    files = {path: path.stat() for path in folder.iterdir() if _FILE_NAME.fullmatch(path.name)}
    newest_first = sorted(files, key=lambda path: -max(files[path].st_atime, files[path].st_mtime))
    total_bytes = 0
    for path in newest_first:
        total_bytes += files[path].st_size
        if total_bytes > MAX_BYTES:
            path.unlink(missing_ok=True)


def _checksum(path: Path, head: bytes | memoryview, body: memoryview) -> bytes:
    """The CRC-32 of a cache file's name, its header `head` and its table's bytes `body`.

    The name counts so that another model's table, copied to this `path`, fails the check.
    """
    of_name_and_head = zlib.crc32(path.name.encode() + head)
    return zlib.crc32(body, of_name_and_head).to_bytes(_CHECKSUM_BYTES, "little")
