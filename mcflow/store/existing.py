"""What to do with whatever already lies at the path where a store is to be written."""

import hashlib
from contextlib import suppress
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.common.zarr_files import Folder
from mcflow.store.atomic import refuse_archive
from mcflow.store.migration import Attributes
from mcflow.store.names import KINDS
from mcflow.store.opening import explaining_damage, read_attributes

#: The advice that ends a refusal.
ELSEWHERE = "Choose another --out, or replace it with --overwrite."
#: The hexadecimal digits that a fingerprint keeps of its hash.
FINGERPRINT_DIGITS = 16


def existing_attributes(store: Path, kind: str, overwrite: bool) -> Attributes | None:
    """Read the attributes of a store to be resumed; None if there is no store, or with ``overwrite``.

    ``kind`` is the sort of results expected, such as "cube" for a Monte-Carlo study. Raises McflowError if
    the path holds anything else. ``overwrite`` allows a zarr store of any kind, but never a folder of other
    things.
    """
    refuse_archive(store)
    with explaining_damage(store):
        if not store.exists() or _is_empty_folder(store):
            return None
        is_store = _is_replaceable(Folder(store))

    if not is_store:
        raise McflowError(f"{store}: it exists, and is not a store written by mcflow. Choose another --out.")
    if overwrite:
        return None

    attributes = read_attributes(store)
    stored_kind = attributes.get("kind", "")
    if stored_kind != kind:
        contents = KINDS.get(stored_kind, "something else")
        raise McflowError(f"{store}: it exists, and holds {contents}. {ELSEWHERE}")
    return attributes


def _is_empty_folder(path: Path) -> bool:
    """Whether the path is a folder with nothing in it."""
    return path.is_dir() and not any(path.iterdir())


def _is_replaceable(files: Folder) -> bool:
    """Whether --overwrite may delete a folder: any zarr 3 group, or a zarr 2 copy of an mcflow store."""
    if not files.is_group:
        return False
    return files.zarr_format == 3 or "format_version" in files.group["attributes"]


def refuse_different_study(store: Path, differences: list[str]) -> None:
    """Raise a McflowError that ``store`` holds another study, unless ``differences`` is empty.

    Each difference is a line of the message, on how the stored settings or data differ from the requested
    ones.
    """
    if differences:
        listing = "".join(f"  {difference}\n" for difference in differences)
        raise McflowError(f"{store}: it exists, and holds a different study:\n{listing}{ELSEWHERE}")


def fingerprint(store: Path) -> str:
    """A short hash of a store's attributes, or "none" if there is no store.

    It changes when the store is replaced, since the attributes hold the time of its making.
    """
    for name in ("zarr.json", ".zattrs"):
        with suppress(OSError):
            return hashlib.sha256((store / name).read_bytes()).hexdigest()[:FINGERPRINT_DIGITS]
    return "none"
