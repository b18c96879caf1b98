"""Datasets and tables in the place of files: the same numbers, checks, results and stores."""

import json

import astropy.table
import astropy.units
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.common.in_memory import path_or_memory
from mcflow.sun.models.loading import load_model
from mcflow.sun.splittings import read_splittings
from tests import here
from tests.synthetic import SMALL, write_coefficients, write_splittings

pytestmark = pytest.mark.long

QUICK = {"settings": SMALL, "calibrate": False}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_coefficients(tmp_path_factory.mktemp("data") / "2010-04-30.csv", count=3)


@pytest.fixture
def data(file):
    return mcflow.read_splittings(file)


@pytest.fixture(scope="module")
def model_s(shared):
    return shared / "data/models/modelS.fgong"


def as_read(data, **options):
    return read_splittings(path_or_memory(data, "data"), **options)


def model_of(data):
    return load_model(path_or_memory(data, "model"))


def through_netcdf(dataset, folder):
    dataset.to_netcdf(folder / "saved.nc")
    return xr.load_dataset(folder / "saved.nc")


def test_each_kind_of_table_and_each_arrangement_has_the_numbers_of_the_file(file, data, tmp_path):
    frame = pd.read_csv(file)
    for same in (
        data,
        data.drop_attrs(),
        through_netcdf(data, tmp_path),
        data.transpose().sel(coefficient=[5, 1, 3]),
        data.rename(mode="row").chunk(),
        data.set_index(mode=["l", "n"]),
        data.where(data.coefficient > 0),
        frame,
        frame.set_index(["l", "n"]),
        frame.convert_dtypes(),
        frame.astype(str),
        frame.to_xarray(),
        frame.to_records(index=False),
        frame.to_dict("list"),
        astropy.table.Table.read(file, format="ascii.csv", fast_reader=False),
    ):
        assert as_read(same).digest == read_splittings(file).digest


def test_real_files_come_back_whole_from_their_datasets(shared):
    for name in ("splittings/hmi.360d.6328.36", "more/mt1.252_000.2d.gz"):
        path = shared / "data" / name
        assert as_read(mcflow.read_splittings(path)).digest == read_splittings(path).digest

    path = shared / "data/splittings/m181q.1216"
    assert as_read(pd.DataFrame(np.loadtxt(path))).digest == read_splittings(path).digest


def test_units_and_masks_are_understood(file, data):
    table = astropy.table.QTable(astropy.table.Table.read(file, format="ascii.csv"), masked=True)
    table["a5"] = (table["a5"] * astropy.units.nHz).to("uHz")
    table["e_a5"] = (table["e_a5"] * astropy.units.nHz).to("Hz")
    table["a3"].mask[500] = table["e_a3"].mask[500] = True
    data["a"].loc[500, 3] = data["a_error"].loc[500, 3] = np.nan
    xr.testing.assert_allclose(mcflow.read_splittings(table), data, rtol=1e-12)

    in_millihertz = data.assign(frequency=(data.frequency / 1e3).assign_attrs(units="mHz"))
    xr.testing.assert_allclose(mcflow.read_splittings(in_millihertz), data, rtol=1e-12)


def test_what_where_masks_is_not_determined(data):
    is_kept = (data.a_error < 1) & (data.l < 50)
    np.testing.assert_array_equal(as_read(data.where(is_kept)).errors > 0, is_kept)


def test_a_unit_and_a_frame_are_applied_once(file, data):
    table = pd.read_csv(file)
    table["a1"] -= 31.7
    table.iloc[:, 3:] /= 1e3
    options = {"unit": "uHz", "frame": "synodic"}
    converted = mcflow.read_splittings(table, **options)
    xr.testing.assert_allclose(mcflow.read_splittings(converted, **options), data)

    data["a"].loc[:, 1] -= 31.7
    with pytest.raises(McflowError, match="look synodic"):
        mcflow.read_splittings(data)
    xr.testing.assert_allclose(mcflow.read_splittings(data, frame="synodic"), converted)


def test_ready_splittings_stay_so(tmp_path):
    path = write_splittings(tmp_path / "ready.csv")
    data = through_netcdf(mcflow.read_splittings(path), tmp_path).drop_attrs()
    assert data.frequency_error.isnull().all()
    assert as_read(data).digest == read_splittings(path).digest


def test_the_correlations_of_fitted_multiplets_follow_the_edits(tmp_path):
    n, m = np.mgrid[3:23, -10:6].reshape(2, -1)
    table = pd.DataFrame({"l": 10, "n": n, "m": m, "nu": 3000 + 0.44 * m, "e_nu": 0.05})
    original = as_read(table)
    data = through_netcdf(mcflow.read_splittings(table), tmp_path)
    np.testing.assert_array_equal(as_read(data).covariance, original.covariance)

    edited = data.assign(a_error=2 * data.a_error).isel(mode=[3, 1]).sel(coefficient=[1, 3])
    np.testing.assert_allclose(as_read(edited).covariance, 4 * original.covariance[[3, 1], :2, :2])
    with pytest.raises(McflowError, match="row 0: a_covariance is not"):
        as_read(data.assign(a_covariance=data.a_covariance * (1 + 9 * (data.odd != data.other_odd))))

    # Noise with these correlations has χ² = 1 for each value.
    data = data.sel(coefficient=[1, 3, 5])
    noise = mcflow.predict_splittings(lambda r, latitude: 0, data, seed=1).a.values
    weighted = np.linalg.solve(original.covariance[:, :3, :3], noise[..., None])[..., 0]
    assert np.mean(noise * weighted) == pytest.approx(1, abs=0.5)


def changed(data, name, place, value):
    copy = data.copy(deep=True)
    copy[name].values[place] = value
    return copy


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda data: changed(data, "a_error", (70, 2), -1),
            "row 70: a3_error is '-1': an error cannot be neg",
        ),
        (lambda data: changed(data, "a", (70, 0), np.nan), "row 70: a1 is empty: that is not a number"),
        (lambda data: changed(data, "frequency", 5, 3.1), "row 5: frequency is '3.1': solar modes lie"),
        (lambda data: data.isel(mode=[0, 1, 0]), "row 2: the mode .* also on row 0"),
        (lambda data: data.assign(a=-data.a), "opposite sign"),
        (lambda data: data.assign(a=data.a.assign_attrs(units="rad/s")), "a is in rad/s"),
        (lambda data: data.drop_vars("a_error"), "lacks a_error"),
        (lambda data: data.drop_vars("coefficient"), "lacks coefficient"),
        (lambda data: data.sel(coefficient=3), "lacks a1"),
        (lambda data: data.isel(mode=5), "too few modes"),
        (lambda data: data.isel(mode=[]), "is empty"),
        (lambda data: data.assign(a=data.a * xr.DataArray([1, 2], dims="epoch")), "dimensions .*epoch"),
        (lambda data: data.drop_dims("coefficient"), "no column for a1"),
        (lambda data: pd.DataFrame({"l": [1], "n": [9], "a1": ["many"], "e_a1": [1]}), "row 0: a1 is 'many'"),
        (lambda data: mcflow.read_model(), "a solar model"),
        (lambda data: 5, "of type int"),
    ],
)
def test_a_fault_is_named_with_its_argument_and_row(data, spoil, cause):
    with pytest.raises(McflowError, match=rf"^data\[1\].*{cause}"):
        here.invert([data, spoil(data)], **QUICK)


def test_bare_numbers_are_not_taken_for_a_list(data):
    with pytest.raises(McflowError, match="data: it is of type DataArray"):
        here.invert(data.a, **QUICK)


def test_a_store_of_a_file_resumes_from_its_numbers_and_from_no_others(file, data, model_s, tmp_path):
    store = tmp_path / "fit.zarr"
    settings = SMALL | {"realizations": 40, "calibration.widths": [0, 0.1, 0.2]}
    model = through_netcdf(mcflow.read_model(model_s), tmp_path)

    here.invert(file, model_s, out=store, **QUICK)
    resumed = here.invert(data.drop_attrs(), model.drop_attrs(), out=store, settings=settings)
    xr.testing.assert_equal(resumed, here.invert(file, model_s, settings=settings))

    with pytest.raises(McflowError, match=r"observations.file was"):
        here.invert(changed(data, "a", (5, 0), 441), model, out=store, **QUICK)
    stiffer = model.assign(gamma1=model.gamma1 * 1.001).drop_vars("sound_speed")
    with pytest.raises(McflowError, match=r"model.file was"):
        here.invert(data, stiffer, out=store, **QUICK)


def test_a_list_has_the_dates_of_its_files_or_else_its_own_order(file, tmp_path):
    files = [write_coefficients(tmp_path / "2011-01-01.csv", seed=1, count=3), file]
    store = tmp_path / "series.zarr"
    from_files = here.invert(files, out=store, **QUICK).load()
    resumed = here.invert([mcflow.read_splittings(files[0]), file], out=store, **QUICK)
    xr.testing.assert_equal(resumed, from_files)

    tables = [pd.read_csv(path) for path in files]
    xr.testing.assert_equal(here.invert(tables[::-1], out=store, **QUICK), from_files)
    from_tables = here.invert(tables, **QUICK)
    assert list(from_tables.epoch) == ["data[0]", "data[1]"]
    np.testing.assert_array_equal(from_tables.omega, from_files.omega[::-1])


def test_the_structure_of_a_dataset_is_that_of_its_file(shared, model_s):
    path = shared / "data/splittings/m181q.1216"
    options = {"settings": {"grid.points": 50, "observations.l_max": 12}, "calibrate": False}
    expected = here.structure(path, model_s, **options)
    for data in (mcflow.read_frequencies(path), mcflow.read_splittings(path)):
        xr.testing.assert_equal(here.structure(data, mcflow.read_model(model_s), **options), expected)


def test_the_keys_of_a_study_take_data_in_memory(file, data):
    study = {"realizations": 4, "truth": {"width": 0.05}}
    expected = here.run(study, settings=SMALL | {"observations.file": file})
    in_memory = {
        "observations.file": data,
        "model.file": mcflow.read_model(),
        "model.kernels": mcflow.kernels(data),
    }
    cube = here.run(study, settings=SMALL | in_memory)
    np.testing.assert_array_equal(cube.width_fit, expected.width_fit)
    assert json.loads(cube.workflow)["model"]["file"] == "model.file, in memory"

    with pytest.raises(McflowError, match=r"truth.file: only"):
        here.run(study, settings={"truth.file": data})


@pytest.mark.parametrize(
    "name",
    [
        "models/modelS.amdl",
        "models/solar.mesa",
        "models/low-metallicity.profile.gz",
        "more/modelS-table.txt",
        None,
    ],
)
def test_a_model_comes_back_to_the_last_bit(shared, name):
    path = name and shared / "data" / name
    original = load_model(path)
    dataset = mcflow.read_model(path)
    assert model_of(dataset).digest == original.digest
    for same in (dataset.drop_attrs(), dataset.sortby("x", ascending=False), dataset.where(dataset.x >= 0)):
        assert model_of(same).oscillation_digest == original.oscillation_digest


def test_a_model_may_be_a_table(shared, tmp_path):
    table = mcflow.read_model()[["density", "pressure", "gamma1"]].to_dataframe()
    table.to_csv(tmp_path / "model.csv")
    expected = load_model(tmp_path / "model.csv")
    assert model_of(table).digest == expected.digest

    in_si = astropy.table.Table.from_pandas(table.reset_index())
    in_si["density"] = 1e3 * in_si["density"] * astropy.units.Unit("kg/m3")
    assert model_of(in_si).frequency_unit == pytest.approx(expected.frequency_unit, rel=1e-12)


def test_an_edited_model_counts_as_edited():
    sun = mcflow.read_model()
    mode = {"l": 60, "n": 6}
    frequency = mcflow.kernels(mode, sun).frequency.item()

    faster = sun.assign(sound_speed=1.001 * sun.sound_speed)
    with pytest.warns(McflowWarning, match="sound_speed .* is ignored"):
        assert mcflow.kernels(mode, faster).frequency.item() == pytest.approx(frequency, rel=1e-9)
    assert mcflow.kernels(mode, faster.drop_vars("gamma1")).frequency / frequency == pytest.approx(
        1.001, abs=2e-4
    )

    with pytest.raises(McflowError, match="model, row 7: the density is -1"):
        mcflow.kernels(mode, changed(sun, "density", 7, -1).drop_vars("sound_speed"))
    with pytest.raises(McflowError, match="must run from the centre to the surface"):
        mcflow.kernels(mode, sun.sel(x=slice(0, 0.8)))
    with pytest.raises(McflowError, match="hydrostatic"):
        mcflow.kernels(mode, sun.assign(pressure=2 * sun.pressure).drop_vars("sound_speed"))
