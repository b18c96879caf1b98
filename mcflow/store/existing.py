"""What to do with whatever is already at the place of a store."""

import hashlib
from contextlib import suppress
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.common.zarr_files import Folder
from mcflow.store.atomic import refuse_archive
from mcflow.store.migration import Attributes
from mcflow.store.opening import KINDS, read_attributes, reading

ELSEWHERE = "Choose another --out, or replace it with --overwrite."


def existing(store: Path, kind: str, overwrite: bool) -> Attributes | None:
    """The attributes of the store to carry on with, or None if there is none or it is to be replaced.

    Even ``overwrite`` replaces only a zarr store, never a folder of other things.
    """
    refuse_archive(store)
    files = Folder(store)
    with reading(store):
        if not store.exists() or (store.is_dir() and not any(store.iterdir())):
            return None
        is_store = files.is_group and (
            files.zarr_format == 3 or "format_version" in files.group["attributes"]
        )
    if not is_store:
        raise McflowError(f"{store}: it exists, and is not a store written by mcflow. Choose another --out.")
    if overwrite:
        return None
    found = read_attributes(store)
    if found.get("kind") != kind:
        raise McflowError(
            f"{store}: it exists, and holds {KINDS.get(found.get('kind', ''), 'something else')}. {ELSEWHERE}"
        )
    return found


def refuse(store: Path, changes: list[str]) -> None:
    """Refuse a store that holds a study with these differences, if there are any."""
    if changes:
        listing = "".join(f"  {change}\n" for change in changes)
        raise McflowError(f"{store}: it exists, and holds a different study:\n{listing}{ELSEWHERE}")


def fingerprint(store: Path) -> str:
    """It tells a store from any that takes its place, since the attributes hold the time of its making."""
    for name in ("zarr.json", ".zattrs"):
        with suppress(OSError):
            return hashlib.sha256((store / name).read_bytes()).hexdigest()[:16]
    return "none"
