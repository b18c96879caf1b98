"""The list of all a store's arrays in its top file, from which xarray opens it: "consolidated metadata".

`zarr.consolidate_metadata` writes the same. But it is slower, since it builds and checks an object for each
array, and a store of results has hundreds.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

#: The file with the metadata of an array or a group.
METADATA_FILE = "zarr.json"

Metadata = dict[str, Any]


def consolidate_metadata(folder: Path) -> None:
    """Copy the metadata of all the arrays and inner stores in ``folder`` into its own zarr.json."""
    listed = {path.relative_to(folder).as_posix(): metadata for path, metadata in _members(folder)}
    top = _with_list(_read(folder), listed)
    (folder / METADATA_FILE).write_text(json.dumps(top, indent=2), encoding="utf-8")


def _members(group: Path) -> Iterator[tuple[Path, Metadata]]:
    """Yield the folder and the metadata of each array and group under a zarr ``group``, at any depth."""
    for path in sorted(group.iterdir()):
        if not (path / METADATA_FILE).is_file():  # a file of the user's, such as a README
            continue
        metadata = _read(path)
        if metadata["node_type"] == "array":
            yield path, metadata
        else:
            # An inner group's members are listed beside it, and not within it.
            yield path, _with_list(metadata, {})
            yield from _members(path)


def _read(folder: Path) -> Metadata:
    """Read the metadata of the zarr array or group in ``folder``."""
    return dict(json.loads((folder / METADATA_FILE).read_bytes()))


def _with_list(group: Metadata, members: dict[str, Metadata]) -> Metadata:
    """Return a zarr ``group``'s metadata, with those of its ``members`` added by their paths."""
    return group | {
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members}
    }
