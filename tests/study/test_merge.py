"""A merged cube equals that of a single run, whatever the parts."""

import json
import shlex
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError, McflowWarning
from tests import here
from tests.support import ROOT, run_mcflow
from tests.synthetic import SMALL, blurred_problem

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::mcflow.McflowWarning")]

STUDY = SMALL | {"realizations": 5, "truth.width": 0.05}
GRID = {"truth.width": [0.02, 0.05], "inversion.delta": [100, 300], "noise.scale": [1, 2]}


def run(settings, out=None, **options):
    return here.run(None, out, settings=STUDY | settings, **options)


def assert_same(merged, fresh):
    """Values, labels, meanings, the layout and the recorded workflow: all but the time of making."""
    xr.testing.assert_identical(merged.assign_attrs(created=""), fresh.assign_attrs(created=""))
    assert {name: array.dtype for name, array in merged.items()} == {
        name: array.dtype for name, array in fresh.items()
    }


@pytest.fixture(scope="module")
def whole():
    return run(GRID)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three parts of GRID. Two have a single scale, and so no such dimension."""
    folder = tmp_path_factory.mktemp("parts")
    run(GRID | {"noise.scale": 2}, folder / "noisy.zarr")
    run(GRID | {"noise.scale": 1, "inversion.delta": 300}, folder / "smooth.zarr")
    run(GRID | {"inversion.delta": 100, "truth.width": [0.05, 0.02]}, folder / "sharp.zarr")
    return folder


def test_overlapping_parts_give_the_cube_of_a_single_run_which_can_grow(folder, whole, tmp_path):
    out = tmp_path / "all.zarr"
    said = run_mcflow("merge", "noisy.zarr", "smooth.zarr", "sharp.zarr", "--out", out, cwd=folder)
    assert "2 width × 2 scale" in said.stdout and not said.stderr
    assert_same(mcflow.open(out), whole)

    grown = run(GRID | {"realizations": 7}, out)
    xr.testing.assert_equal(grown.isel(realization=slice(5)), whole)
    assert grown.width_fit.notnull().all()


def test_holes_are_left_blank_and_the_advice_fills_just_them(folder, whole, tmp_path):
    short = run(GRID | {"noise.scale": 1, "inversion.delta": 300, "realizations": 3})
    out = tmp_path / "all.zarr"
    with pytest.warns(McflowWarning, match="14 of its 40 inversions") as warned:
        merged = mcflow.merge([short, folder / "noisy.zarr"], out)

    is_hole = (merged.scale == 1) & ((merged.delta == 100) | (merged.realization >= 3))
    assert ((merged.status == 1) == is_hole).all()
    xr.testing.assert_equal(merged.width_fit, whole.width_fit.where(~is_hole))
    with pytest.warns(McflowWarning, match="unfinished"):
        assert mcflow.summarize(out).computed.sum() == 26

    own_settings = STUDY | GRID | {"noise.scale": 1, "inversion.delta": 300, "realizations": 3}
    own_options = [f"--set={key}={value}" for key, value in own_settings.items()]
    advice = shlex.split(str(warned[0].message).partition("with: ")[2])
    assert "14 inversions on" in run_mcflow("run", "default", *own_options, *advice).stderr
    assert_same(mcflow.open(out), whole)


def test_a_run_also_fills_the_holes_of_what_needs_no_simulation(whole, tmp_path):
    corners = [{"truth.width": 0.02, "noise.scale": 1}, {"truth.width": 0.05, "noise.scale": 2}]
    with pytest.warns(McflowWarning, match="20 of its 40"):
        merged = mcflow.merge([run(GRID | corner) for corner in corners], tmp_path / "all.zarr")
    assert merged.width_cramer_rao.isnull().sum() == 2
    assert_same(run(GRID, tmp_path / "all.zarr"), whole)


def test_an_interrupted_block_is_taken_from_a_later_part(folder, whole, tmp_path):
    broken = shutil.copytree(folder / "noisy.zarr", tmp_path / "broken.zarr")
    next(broken.glob("status/c.*")).unlink()
    with pytest.warns(McflowWarning, match="20 of its 20"):
        assert mcflow.merge([broken], tmp_path / "alone.zarr").width_fit.isnull().all()
    assert_same(mcflow.merge([broken, whole], broken, overwrite=True), whole)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_zips_and_copies_in_other_chunks_serve(folder, whole, tmp_path):
    archive = shutil.make_archive(tmp_path / "noisy.zarr", "zip", folder, "noisy.zarr")
    copy = mcflow.open(folder / "smooth.zarr").drop_encoding().transpose().chunk(realization=2)
    copy.to_zarr(tmp_path / "copy.zarr")
    merged = mcflow.merge([archive, tmp_path / "copy.zarr", folder / "sharp.zarr"], tmp_path / "all.zarr")
    assert_same(merged, whole)


@pytest.mark.parametrize(
    ("common", "first", "second", "both"),
    [
        (
            {"output.profiles": True, "inversion.delta": [100, 300], "inversion.target_width": [0.05, 0.1]},
            {"inversion.method": "artur"},
            {"inversion.method": ["sola", "mtsvd"]},
            {"inversion.method": ["artur", "sola", "mtsvd"]},
        ),
        (
            {"truth.sun": "solar", "output.profiles": True, "truth.r_c": [0.68, 0.7]},
            {"observations.latitude": 60},
            {"observations.latitude": 0},
            {"observations.latitude": [0, 60]},
        ),
        pytest.param(
            {"truth.sun": "solar", "output.profiles": True, "observations.latitude": [0, 60]},
            {"inversion.method": "artur"},
            {"inversion.method": ["artur2d", "forward"]},
            {"inversion.method": ["artur", "artur2d", "forward"]},
            marks=pytest.mark.long,
        ),
        pytest.param(
            {"truth.sun": "peak", "observations.l_max": 60, "grid.points": 100},
            {"truth.r_c": 0.67},
            {"truth.r_c": 0.68},
            {"truth.r_c": [0.67, 0.68]},
            marks=pytest.mark.long,
        ),
    ],
    ids=["methods", "latitudes", "two dimensions", "peak"],
)
def test_any_axis_can_be_shared_out(common, first, second, both, tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "inversion.* set, and not used by")  # a part lacks some methods
        parts = [run(common | first), run(common | second)]
    merged = mcflow.merge(parts, tmp_path / "all.zarr")
    assert_same(merged, run(common | both))


def test_a_true_table_and_a_problem_in_other_units_need_no_files_to_be_merged(tmp_path):
    table = tmp_path / "truth.csv"
    np.savetxt(table, [[0, 10], [0.55, 10], [0.65, 40], [1, 40]], delimiter=",")
    problem = blurred_problem() | {"units": "K", "x_units": "m"}

    def study(delta):
        settings = {"realizations": 3, "grid.points": 20, "truth.file": table, "inversion.delta": delta}
        return here.run(None, settings=settings, problem=problem)

    *parts, fresh = map(study, (300, 100, [100, 300]))
    table.unlink()
    assert_same(mcflow.merge(parts, tmp_path / "all.zarr"), fresh)


def test_a_released_cube_merges_with_a_new_one(tmp_path):
    old = mcflow.open(ROOT / "tests/format-1/cube.zarr")
    workflow = json.loads(old.attrs["workflow"])
    new = here.run(workflow, settings={"truth.width": 0.1})
    merged = mcflow.merge([ROOT / "tests/format-1/cube.zarr", new], tmp_path / "all.zarr")
    assert merged.format_version == new.format_version
    for part in (old, new):
        for key, array in merged.sel(width=part.width).items():
            assert array.values == pytest.approx(part[key].values, rel=1e-6, nan_ok=True)

    settings = {"truth.width": merged.width.values, "realizations": 5}
    assert here.run(workflow, tmp_path / "all.zarr", settings=settings).width_fit.notnull().all()


def test_the_released_cube_of_all_methods_is_carried_over_whole(tmp_path):
    path = ROOT / "tests/format-2/cube.zarr.zip"
    xr.testing.assert_equal(mcflow.merge([path, path], tmp_path / "all.zarr"), mcflow.open(path))


def test_another_study_is_refused_with_each_difference(folder, tmp_path):
    other = run({"seed": 7, "fit.slope": "above", "output.profiles": True})
    differences = r"(?s)seed was 1999, and is now 7.*fit\.slope was.*output\.profiles was"
    with pytest.raises(McflowError, match=differences) as refusal:
        mcflow.merge([folder / "noisy.zarr", other], tmp_path / "all.zarr")
    assert "noisy.zarr" in str(refusal.value) and "stores[1]" in str(refusal.value)
    assert not (tmp_path / "all.zarr").exists()


def test_parts_that_disagree_where_they_overlap_are_named(whole, tmp_path):
    changed = whole.assign(width_fit=whole.width_fit + 0.01)
    with pytest.warns(McflowWarning, match=r"stores\[1\].*other values of width_fit\. "):
        assert_same(mcflow.merge([whole, changed], tmp_path / "all.zarr"), whole)


def test_what_is_no_whole_cube_is_refused_and_nothing_is_replaced(folder, whole, tmp_path):
    out = shutil.copytree(folder / "noisy.zarr", tmp_path / "all.zarr")
    inversion = ROOT / "tests/format-2/inversion.zarr.zip"
    refusals = [
        ([whole], "all.zarr: it exists"),
        ([whole, inversion], "it holds an inversion"),
        ([mcflow.open(inversion / "inversion.zarr/calibration")], "simulations of observed data"),
        ([whole.isel(realization=[1, 2])], "(?s)subset.*2 along realization"),
        ([whole.drop_vars("chi2")], "it lacks chi2"),
        ([whole, whole.assign_coords(radius=whole.radius * 0.9)], "the coordinate radius has other values"),
        ([xr.Dataset()], r"stores\[0\]: not a store written by mcflow"),
        ([tmp_path / "absent"], "absent: no such store"),
        ([whole.width_fit], r"stores\[0\] should be a cube"),
        (str(out), "stores should be a list"),
        ([], "stores is empty"),
    ]
    for stores, message in refusals:
        with pytest.raises(McflowError, match=message):
            mcflow.merge(stores, out)
    assert mcflow.open(out).identical(mcflow.open(folder / "noisy.zarr"))
