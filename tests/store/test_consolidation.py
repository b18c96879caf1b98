"""The list of arrays at the top of a store is the one that zarr would write."""

import json
import shutil

import pytest
import zarr

from mcflow.store.consolidation import consolidate_metadata
from tests.support import ROOT


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
def test_it_lists_arrays_and_inner_cubes_as_zarr_does(tmp_path):
    shutil.unpack_archive(ROOT / "tests/format-4/tachocline.zarr.zip", tmp_path)
    store = tmp_path / "tachocline.zarr"
    (store / "README").write_text("mine")
    shutil.rmtree(store / "choices")

    consolidate_metadata(store)
    ours = json.loads((store / "zarr.json").read_text())
    assert "fits/status" in ours["consolidated_metadata"]["metadata"]
    zarr.consolidate_metadata(store)
    assert ours == json.loads((store / "zarr.json").read_text())
