"""Stores as users keep them: written again by xarray, cut down, zipped, and oddly named."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import GzipCodec
from zarr.storage import LocalStore

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.store import opening
from mcflow.store.cube import Cube
from mcflow.sun.oscillations.kernel_files import read_kernels
from tests import here, synthetic
from tests.disturbing import assert_same, litter, run_here
from tests.support import ROOT, run_mcflow
from tests.synthetic import write_splittings

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")

SMALL = {"truth.width": [0.02, 0.05, 0.08], "grid.points": 20, "observations.l_max": 30}
SMALL |= {"realizations": 6, "inversion.delta": [50, 100], "output.profiles": True}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("whole") / "cube.zarr", SMALL).load()


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for archive in [*ROOT.glob("tests/format-2/*.zip")]:
        shutil.unpack_archive(archive, folder)
    shutil.unpack_archive(ROOT / "tests/format-1/kernels.zarr.zip", folder)
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def unfinished(cube):
    """Its last two realizations are missing, and one value is marked to tell whether it is computed again."""
    cube = cube.copy(deep=True)
    for name in json.loads(cube.attrs["layout"])["variables"]:
        cube[name][{"realization": slice(4, None)}] = {"status": 1, "iterations": 0}.get(name, np.nan)
    cube.chi2[{"realization": 0}] = -1
    return cube


def reversed_dims(dataset):
    return dataset.drop_encoding().assign({name: each.T.drop_encoding() for name, each in dataset.items()})


def with_another_codec(cube, store):
    encoding = {"compressors": [GzipCodec()], "chunk_key_encoding": {"name": "default", "separator": "."}}
    cube.drop_encoding().to_zarr(store, encoding=dict.fromkeys(cube.data_vars, encoding))


COPIES = {
    "plain": lambda cube, store: cube.to_zarr(store),
    "codec": with_another_codec,
    "format 2": lambda cube, store: reversed_dims(cube).chunk(realization=5).to_zarr(store, zarr_format=2),
}


@pytest.mark.parametrize("how", COPIES)
def test_an_unfinished_copy_is_finished_and_keeps_what_it_had(whole, client, tmp_path, how):
    store = tmp_path / "copy.zarr"
    COPIES[how](unfinished(whole).assign(mine=whole.width * 2).assign_attrs(note="mine"), store)
    (store / "README").write_text("mine")
    mcflow.run("default", store, client, settings=SMALL, progress=False)
    found = xr.open_zarr(store, chunks=None).load()
    assert (found.chi2[..., 0] == -1).all()
    found.chi2[..., 0] = whole.chi2[..., 0]
    assert_same(found, whole.assign(mine=whole.width * 2))
    assert found.attrs["note"] == (store / "README").read_text() == "mine"
    assert not litter(tmp_path)


def test_a_finished_copy_is_left_alone_and_can_grow(whole, tmp_path):
    store = tmp_path / "copy.zarr"
    reversed_dims(whole).to_zarr(store, zarr_format=2)
    before = contents(store)
    assert mcflow.run("default", store, settings=SMALL).identical(whole)
    assert contents(store) == before
    more = SMALL | {"realizations": 8, "truth.width": [0.08, 0.03, 0.02, 0.05]}
    assert_same(run_here(store, more), run_here(None, more))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda cube: cube.isel(width=[0, 2]), "it has 2 along width, and was made with 3"),
        (lambda cube: cube.isel(width=[2, 1, 0]), "width has other values than it had, or another order"),
        (lambda cube: cube.drop_vars("omega"), "it lacks omega"),
        (lambda cube: cube.assign(chi2=cube.chi2.astype("f4")), "chi2 is kept as float32"),
    ],
)
def test_a_subset_can_be_summarised_but_not_grown(whole, tmp_path, change, cause):
    store = tmp_path / "part.zarr"
    change(whole).drop_encoding().to_zarr(store)
    before = contents(store)
    assert mcflow.summarize(store).equals(mcflow.summarize(change(whole)))
    with pytest.raises(McflowError, match=f"(?s)subset or a changed copy.*{cause}"):
        mcflow.run("default", store, settings=SMALL | {"realizations": 8})
    assert contents(store) == before


def test_what_a_copy_has_masked_is_not_computed(whole, tmp_path):
    store = tmp_path / "masked.zarr"
    whole.where(whole.width > 0.03).to_zarr(store)
    assert "24 of 36 inversions" in run_mcflow("status", store).stdout
    with pytest.raises(McflowError, match="status is kept as float"):
        run_here(store, SMALL)


def test_a_run_whose_blocks_do_not_reach_the_store_fails(client, tmp_path, monkeypatch):
    monkeypatch.setattr(Cube, "write", lambda *_: None)
    with pytest.raises(McflowError, match=r"still lacks \d+ inversions"):
        mcflow.run("default", tmp_path / "cube.zarr", client, settings=SMALL, progress=False)


def test_the_arrays_count_and_not_the_consolidated_list(whole, tmp_path):
    store = shutil.copytree(whole.encoding["source"], tmp_path / "cube.zarr")
    listed = (store / "zarr.json").read_bytes()
    group = zarr.open_group(store, use_consolidated=False)
    group.create_array("mine", data=np.arange(3), dimension_names=["width"])
    del group["omega"]
    (store / "zarr.json").write_bytes(listed)
    with pytest.warns(McflowWarning, match="it has lost omega"):
        assert_same(store, whole.drop_vars("omega").assign(mine=("width", [0, 1, 2])))
    shutil.rmtree(store / "width")
    with pytest.raises(McflowError, match=r"incomplete.*width/zarr\.json"):
        mcflow.open(store)


@pytest.mark.parametrize("name", ["inversion", "tachocline"])
def test_a_transposed_copy_in_zarr_format_2_reads_as_its_original(released, tmp_path, name):
    original = mcflow.open(released / f"{name}.zarr")
    reversed_dims(original).to_zarr(tmp_path / "copy.zarr", zarr_format=2)
    assert mcflow.open(tmp_path / "copy.zarr").identical(original)


def test_a_copy_that_lacks_what_a_table_needs_is_named(released, tmp_path):
    mcflow.open(released / "inversion.zarr")[["width_fit", "status"]].to_zarr(tmp_path / "part.zarr")
    said = run_mcflow("summary", tmp_path / "part.zarr", status=2).stderr
    assert "part.zarr: this copy lacks a variable or a dimension" in said


@pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")
@pytest.mark.long
def test_a_copy_of_an_inversion_is_calibrated_and_a_subset_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "BULKY_BYTES", 10_000)
    files = [write_splittings(tmp_path / f"{seed}.csv", seed=seed) for seed in range(2)]
    settings = synthetic.SMALL | {"realizations": 8, "calibration.widths": [0.0, 0.1]}

    def compute(name, **more):
        return here.invert(files, out=tmp_path / name, settings=settings, **more)

    fitted = compute("own", calibrate=False).load()
    reversed_dims(fitted).to_zarr(tmp_path / "copy", zarr_format=2)
    calibrated = compute("copy")
    assert "width_upper" in calibrated and calibrated.omega.equals(fitted.omega)
    fitted.isel(epoch=[1, 0]).drop_encoding().to_zarr(tmp_path / "part")
    with pytest.raises(McflowError, match="epoch has other values"):
        compute("part")


def test_any_name_will_do(whole, client, tmp_path, monkeypatch):
    name = "simplecache::[a]*?#%20 é/{a}::b.zarr"
    monkeypatch.chdir(tmp_path)
    for count in (4, 6):
        cube = mcflow.run("default", name, client, settings=SMALL | {"realizations": count}, progress=False)
    assert_same(cube, whole)
    assert_same(xr.open_zarr(LocalStore(tmp_path / name)), whole)
    run_mcflow("export", name)
    assert (tmp_path / name).with_suffix(".nc").stat().st_size


@pytest.mark.filterwarnings("ignore:.*needs 32 realizations")
@pytest.mark.parametrize(
    ("top", "separator"), [("", "/"), (".", "/"), ("results/inversion.zarr", "/"), ("./results", "\\")]
)
def test_a_zipped_store_is_read_in_place_with_its_cubes(released, tmp_path, top, separator):
    folder, archive = released / "inversion.zarr", tmp_path / "a::b.zarr.zip"
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
        for path in folder.rglob("*"):
            name = f"{top}/{path.relative_to(folder)}" + "/" * path.is_dir()
            zipped.writestr(name.replace("/", separator), b"" if path.is_dir() else path.read_bytes())
        zipped.writestr("__MACOSX/._zarr.json", "")
    assert mcflow.open(archive).identical(mcflow.open(folder))
    for inside in ("band", f"./{top}/band"):
        assert mcflow.open(archive / inside).identical(mcflow.open(folder / "band"))
    assert mcflow.interval(archive, 0.03).identical(mcflow.interval(folder, 0.03))
    assert [*tmp_path.iterdir()] == [archive]


def test_the_cubes_inside_a_store_are_found_and_a_users_additions_are_not(released, tmp_path):
    store = shutil.copytree(released / "inversion.zarr", tmp_path / "inversion.zarr")
    for stray in (".band.new", "band.bak"):
        shutil.copytree(store / "band", store / stray)
    xr.Dataset({"status": 0}).to_zarr(store, group="mine", mode="a", consolidated=False)
    assert opening.inner_cube_names(store) == ["band", "calibration"]

    (store / "band/zarr.json").unlink()
    with pytest.raises(McflowError, match="band: not a store"):
        opening.open_inner_cubes(mcflow.open(store))

    copy = tmp_path / "copy.zarr"
    reversed_dims(mcflow.open(store)).to_zarr(copy, zarr_format=2)
    assert opening.inner_cube_names(copy) == []
    reversed_dims(mcflow.open(store / "calibration")).to_zarr(copy / "calibration", zarr_format=2)
    assert opening.inner_cube_names(copy) == ["calibration"]


def test_the_commands_take_a_zipped_store(released, tmp_path):
    archive = shutil.copy(ROOT / "tests/format-2/tachocline.zarr.zip", tmp_path)
    assert run_mcflow("summary", archive).stdout == run_mcflow("summary", released / "tachocline.zarr").stdout
    assert "56 of 56 simulations (100%), finished" in run_mcflow("status", archive).stdout
    assert run_mcflow("export", f"{archive}/calibration").stdout == f"{tmp_path}/calibration.nc\n"


def test_kernels_are_read_from_a_zipped_or_oddly_named_store(released, tmp_path):
    folder = shutil.copytree(released / "kernels.zarr", tmp_path / "a::b.zarr")
    for store in (folder, ROOT / "tests/format-1/kernels.zarr.zip"):
        np.testing.assert_array_equal(read_kernels([store], None, 0.05).beta, mcflow.open(folder).beta)


def test_what_cannot_be_done_with_a_zip_file_is_said(released, tmp_path):
    archive = tmp_path / "cube.zip"
    whole = (ROOT / "tests/format-2/cube.zarr.zip").read_bytes()
    archive.write_bytes(whole)
    for out in (archive, archive / "inside", tmp_path / "new.zip"):
        with pytest.raises(McflowError, match=r"does not write to one|as a folder"):
            run_here(out, SMALL, overwrite=True)
    assert contents(tmp_path) == {archive: whole}
    with pytest.raises(McflowError, match="no such store"):
        mcflow.open(archive / "calibration")
    archive.write_bytes(whole[:-100])
    with pytest.raises(McflowError, match="damaged"):
        mcflow.open(archive)
    with zipfile.ZipFile(archive, "w") as zipped:
        for name in "ab":
            zipped.writestr(f"{name}.zarr/zarr.json", "{}")
    with pytest.raises(McflowError, match=r"holds 2 stores; name one, as in .*cube\.zip/a\.zarr"):
        mcflow.open(archive)
