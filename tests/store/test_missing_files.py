"""A copy that left out its blank chunks is whole, and one that has lost values is not."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.store import atomic
from tests.disturbing import assert_same, run_here
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore:The data type", "error::mcflow.McflowWarning"
)

#: Each method has variables that the other lacks.
STUDY = {"truth.width": 0.05, "grid.points": 20, "observations.l_max": 30, "realizations": 4}
STUDY |= {"inversion.method": ["artur", "mtsvd"], "output.profiles": True}


def by_zarr(source, copy, **changes):
    original = zarr.open_group(source, mode="r")
    zarr.create_group(copy, attributes=dict(original.attrs))
    for name, array in original.arrays():
        same = {"fill_value": array.fill_value, "dimension_names": array.metadata.dimension_names}
        same |= changes if array.dtype.kind == "f" else {}
        zarr.from_array(copy, name=name, data=array, attributes=dict(array.attrs), **same)


def in_small_chunks(source, copy):
    dataset = xr.open_zarr(source).drop_encoding()
    lengths = {dim: 1 for dim in ("method", "epoch") if dim in dataset.dims}
    dataset.chunk(lengths | {"radius": 10}).to_zarr(copy, zarr_format=2, compute=False).compute(
        scheduler="sync"
    )


def filled_with_zeros(source, copy):
    """As older releases of xarray write it: a lost chunk is read as 0."""
    by_zarr(source, copy, fill_value=0)


def in_shards(source, copy):
    dataset = xr.open_zarr(source, chunks=None).drop_encoding()
    shape = dataset.omega.shape
    dataset.to_zarr(copy, encoding={"omega": {"shards": shape, "chunks": (1, *shape[1:])}})


def chunk_files(store, name):
    paths = (store / name).rglob("*")
    return sorted(path for path in paths if path.is_file() and path.name[0] in "c0123456789")


def assert_refused_without_a_chunk(store, name, which=0):
    chunk = chunk_files(store, name)[which]
    content = chunk.read_bytes()
    chunk.unlink()
    with pytest.raises(McflowError, match=f"incomplete: .* such as {name}/"):
        mcflow.open(store)
    chunk.write_bytes(content)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    store = tmp_path_factory.mktemp("cube") / "cube.zarr"
    with warnings.catch_warnings(action="ignore"):
        run_here(store, STUDY)
    return store


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Results with every kind of blank value."""
    store = tmp_path_factory.mktemp("results") / "results.zarr"
    variables = {
        "omega": (("epoch", "radius"), [np.arange(20.0), np.full(20, np.nan)]),
        "width_lower": ("epoch", [0.0, 0.0]),
        "width_upper": ("epoch", [np.nan, np.nan]),
        "status": ("epoch", [16, 0]),
        "outlier": ("epoch", [False, False]),
        "modes_used": ((), 5),
    }
    coordinates = {"epoch": ["a", "b"], "date": ("epoch", np.array(["2010", "2011"], "M8[ns]")), "l": [0]}
    atomic.save(xr.Dataset(variables, coordinates, {"format_version": 3}), store)
    return store


@pytest.mark.parametrize("copy_it", [by_zarr, filled_with_zeros, in_small_chunks, in_shards])
def test_a_copy_of_results_may_lack_just_its_blank_chunks(results, tmp_path, copy_it):
    copy = tmp_path / "copy.zarr"
    copy_it(results, copy)
    zarr.consolidate_metadata(copy)
    assert not all(chunk_files(copy, name) for name in ("width_upper", "outlier"))
    assert mcflow.open(copy).identical(mcflow.open(results))
    kept_blank = "width_lower" if chunk_files(copy, "width_lower") else "width_upper"
    for name in ("omega", kept_blank, "status", "modes_used", "epoch"):
        assert_refused_without_a_chunk(copy, name)
    assert_refused_without_a_chunk(copy, "date", which=-1)  # the first is stored as 0


def test_a_subset_may_be_blank_throughout(results, tmp_path):
    mcflow.open(results).isel(epoch=[1]).drop_encoding().to_zarr(tmp_path / "part.zarr")
    assert mcflow.open(tmp_path / "part.zarr").omega.isnull().all()


@pytest.mark.parametrize("copy_it", [filled_with_zeros, in_small_chunks])
def test_a_copy_of_a_cube_is_refused_without_a_chunk_and_computes_it_again(cube, tmp_path, copy_it):
    copy = tmp_path / "copy.zarr"
    copy_it(cube, copy)
    files = sorted(copy.rglob("*"))
    assert run_here(copy, STUDY).equals(mcflow.open(cube))
    assert sorted(copy.rglob("*")) == files

    for name in ("width_fit", "lambda_value", "iterations"):
        assert_refused_without_a_chunk(copy, name)
    chunk_files(copy, "omega")[-1].unlink()
    with pytest.raises(McflowError, match="incomplete"):
        mcflow.open(shutil.make_archive(copy, "zip", copy))
    assert_same(run_here(copy, STUDY), mcflow.open(cube))


def test_one_methods_part_of_a_cube_lacks_the_others_variables(cube, tmp_path):
    mcflow.open(cube).isel(method=1).drop_encoding().to_zarr(tmp_path / "part.zarr")
    assert mcflow.open(tmp_path / "part.zarr").lambda_value.isnull().all()


def test_a_store_without_a_record_of_its_blanks_is_judged_as_far_as_it_can_be(tmp_path):
    shutil.unpack_archive(ROOT / "tests/format-2/inversion.zarr.zip", tmp_path)
    original, copy = tmp_path / "inversion.zarr", tmp_path / "copy.zarr"
    by_zarr(original, copy)
    assert mcflow.open(copy).identical(mcflow.open(original))
    assert_refused_without_a_chunk(copy, "omega")
    assert_refused_without_a_chunk(original, "chi2")

    for store, name in ((copy, "chi2"), (original, "status")):
        chunk_files(store, name)[0].unlink()
        with pytest.warns(McflowWarning, match=f"may be incomplete: .* such as {name}/"):
            mcflow.open(store)
