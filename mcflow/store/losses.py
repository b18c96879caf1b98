"""What a store has lost. Zarr reads a missing chunk as NaN, so a half copy would pass for a whole one."""

import json

from mcflow.common.zarr_files import FLAT_KEYS, Folder
from mcflow.store.migration import Attributes


def lost_files(files: Folder, attributes: Attributes) -> tuple[list[str], list[str]]:
    """The files that are missing; and the variables that are gone altogether, as if someone removed them."""
    listed = (files.group.get("consolidated_metadata") or {}).get("metadata", {})
    gone = [name for name, each in listed.items() if "shape" in each and "/" not in name]
    gone = [name for name in gone if name not in files.arrays]
    # Without its labels, a dimension would be read as 0, 1, 2, …
    broken = [name for name in gone if files.names(name) or listed[name].get("dimension_names") == [name]]
    return [*(f"{name}/zarr.json" for name in broken), *_lost_chunks(files, attributes)], gone


def _lost_chunks(files: Folder, attributes: Attributes) -> list[str]:
    """Other programs leave blank chunks out, so only variables that are cut as mcflow cuts them are checked.

    They are in one piece, or in the blocks of `status`.
    """
    cuts = {
        name: dict(
            zip(
                array.get("dimension_names") or [],
                array["chunk_grid"]["configuration"]["chunk_shape"],
                strict=True,
            )
        )
        for name, array in files.arrays.items()
        if array["chunk_key_encoding"] == FLAT_KEYS
    }
    in_blocks = json.loads(attributes["layout"])["variables"] if "layout" in attributes else []
    blocks = cuts.get("status", {})
    chunks = (name.split(".") for name in (files.names("status") if in_blocks and blocks else ()))
    done = [index for first, *index in chunks if first == "c" and all(map(str.isdigit, index))]
    lost = []
    for name, cut in cuts.items():
        if name in in_blocks:
            alike = all(blocks.get(dim, size) == size for dim, size in cut.items())
            places = [dict(zip(blocks, index, strict=True)) for index in done if alike]
        else:
            places = [{}] if list(cut.values()) == files.arrays[name]["shape"] else []
        expected = {".".join(["c", *(place.get(dim, "0") for dim in cut)]) for place in places}
        lost += [f"{name}/{key}" for key in sorted(expected - files.names(name))]
    return lost
