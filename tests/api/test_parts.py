"""The functions that read and predict, against the files' own numbers and other codes' results."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tomso.fgong import load_fgong

import mcflow
from mcflow import McflowError, McflowWarning
from tests.support import run_examples, run_mcflow
from tests.synthetic import blurred_problem

LIKE = {"l": [1, 20, 60], "n": [20, 10, 6], "a1_error": [9, 1, 0.3], "a3_error": [0, 2, 0.5]}


def rigid(r, latitude):
    return 440


def test_splittings_and_frequencies_are_the_numbers_in_the_file(shared):
    path = shared / "data/splittings/m181q.1216"
    table = np.loadtxt(path)
    data = mcflow.read_splittings(path)

    is_determined = (table[:, 18:] > 0) & (np.arange(1, 7) <= 2 * table[:, :1])
    assert data.a.dims == ("mode", "coefficient") and list(data.coefficient) == [1, 2, 3, 4, 5, 6]
    np.testing.assert_array_equal(data.a, np.where(is_determined, table[:, 12:18], np.nan))
    np.testing.assert_array_equal(data.a_error, np.where(is_determined, table[:, 18:], np.nan))
    columns = [data.l, data.n, data.frequency, data.frequency_error]
    np.testing.assert_array_equal(np.transpose(columns), table[:, [0, 1, 2, 7]])
    assert (data.a.units, data.frequency.units) == ("nHz", "µHz")
    xr.testing.assert_allclose(mcflow.read_frequencies(path), data.drop_dims("coefficient"), rtol=1e-15)


def test_the_advice_on_a_file_names_the_argument_that_helps():
    table = {"l": [20, 21], "n": [10, 10], "a1": [0.44, 0.441], "a1_error": [1e-3, 1e-3]}
    with pytest.raises(McflowError, match=r'file, row 0 onwards: .* set unit = "uHz"'):
        mcflow.read_splittings(table)
    assert mcflow.read_splittings(table, unit="µHz").a.values.ravel() == pytest.approx([440, 441])
    with pytest.raises(McflowError, match="read_splittings: frame"):
        mcflow.read_splittings(table, frame="rotating")


def test_a_model_is_in_cgs_units(shared):
    path = shared / "data/models/modelS.fgong"
    model = mcflow.read_model(path)
    theirs = load_fgong(str(path))
    for name, values in {"sound_speed": theirs.cs, "density": theirs.rho, "mass": theirs.m}.items():
        np.testing.assert_allclose(model[name][1:], values[-2::-1], rtol=1e-12)
    assert model.star_radius == theirs.R
    assert all(variable.attrs["units"] for variable in model.variables.values())


def test_the_built_in_sun_is_corrected_to_the_sound_speed_of_the_sun(shared):
    path = shared / "data/splittings/hmi.360d.6328.36"
    corrected = mcflow.seismic_model(path)
    xr.testing.assert_equal(mcflow.seismic_model([mcflow.read_splittings(path)]), corrected)
    xr.testing.assert_allclose(mcflow.read_model(corrected), corrected, rtol=1e-14)

    # Basu et al. (2009)
    rows = [line.split() for line in (shared / "data/structure/basu_09.txt").read_text().splitlines()]
    radius, speed = np.array([row[:2] for row in rows if row and row[0][0].isdigit()], float).T
    is_compared = (radius > 0.3) & (radius < 0.9)
    before, after = (
        np.abs(np.interp(radius, model.x, model.sound_speed) / speed - 1)[is_compared].max()
        for model in (mcflow.read_model(), corrected)
    )
    assert after < min(1e-3, before / 2)

    with pytest.raises(McflowError, match="cannot be corrected to the data: fewer than"):
        mcflow.seismic_model(mcflow.read_frequencies(path).isel(mode=slice(10)))


def test_kernels_are_those_of_the_command_and_of_adipls(shared, tmp_path):
    model = shared / "data/models/modelS.fgong"
    path = shared / "data/splittings/m181q.1216"
    run_mcflow("kernels", path, "--model", model, "--out", tmp_path / "k.zarr", "--set=observations.l_max=3")
    data = mcflow.read_splittings(path)
    kernels = mcflow.kernels(data.where(data.l <= 3, drop=True), model)
    xr.testing.assert_equal(kernels.drop_vars("turning_point"), mcflow.open(tmp_path / "k.zarr"))

    adipls = pd.read_csv(shared / "reference/modelS_modes.csv", comment="#").query("l > 0").iloc[::300]
    assert mcflow.kernels(adipls, model).beta.values == pytest.approx(adipls.beta.values, abs=1e-4)


def test_anything_with_l_and_n_names_modes():
    expected = mcflow.kernels({"l": [40, 20], "n": [10, 10]})
    assert list(expected.l) == [40, 20]
    for modes in (
        SimpleNamespace(l=[40, 0, 20], n=10),
        pd.DataFrame({"degree": [40.0, 20.0], "n": 10}).set_index("n"),
        expected,
    ):
        xr.testing.assert_identical(mcflow.kernels(modes), expected)

    with pytest.warns(McflowWarning, match="1 of its modes are left out.*n = 70"):
        xr.testing.assert_identical(mcflow.kernels({"l": [40, 5, 20], "n": [10, 70, 10]}), expected)


@pytest.mark.parametrize(
    ("modes", "cause"),
    [
        ({"l": [20]}, "needs l and n"),
        ([20, 10], "needs l and n"),
        ({"l": [1, 2], "n": [1, 2, 3]}, "do not pair"),
        ({"l": [], "n": []}, "no rows"),
        ({"l": [20, 2.5], "n": 10}, "row 1: l is '2.5'"),
        ({"l": [20, -3], "n": 10}, "l = -3"),
        ({"l": 0, "n": 10}, "radial"),
        ({"l": 20, "n": 70}, "cut-off"),
    ],
)
def test_bad_modes_are_refused(modes, cause):
    with pytest.raises(McflowError, match=f"^modes.*{cause}"):
        mcflow.kernels(modes)


def test_a_prediction_follows_the_closed_form_for_a_law_in_latitude():
    """Ω = A + B sin²φ has a₁ = β (A + B/5), and a₃ tends to −B/5 at high degree."""
    like = pd.DataFrame(LIKE | {"l": [1, 20, 250], "n": [20, 10, 1]})
    predicted = mcflow.predict_splittings(
        lambda r, latitude: 460 - 100 * np.sin(np.radians(latitude)) ** 2, like
    )
    kernels = mcflow.kernels(like)

    assert predicted.a.sel(coefficient=1).values == pytest.approx(440 * kernels.beta.values, rel=1e-12)
    assert predicted.a.sel(coefficient=3).values[2] == pytest.approx(20 * kernels.beta.values[2], rel=0.02)
    np.testing.assert_array_equal(predicted.a_error.sel(coefficient=3), [np.nan, 2, 0.5])
    np.testing.assert_array_equal(predicted.frequency, kernels.frequency)


def test_a_law_may_take_single_numbers():
    one_by_one = mcflow.predict_splittings(lambda r, latitude: 430 if r < 0.7 else 430 + math.cos(r), LIKE)
    together = mcflow.predict_splittings(lambda r, latitude: 430 + (r >= 0.7) * np.cos(r), LIKE)
    xr.testing.assert_allclose(one_by_one, together, rtol=1e-13, atol=1e-10)


def test_a_seed_adds_noise_of_the_size_of_the_errors():
    exact = mcflow.predict_splittings(rigid, None).sel(coefficient=[1, 3])
    noisy, again, other = (mcflow.predict_splittings(rigid, exact, seed=seed) for seed in (0, 0, 1))
    xr.testing.assert_identical(noisy, again)
    assert not noisy.equals(other)
    xr.testing.assert_identical(noisy.drop_vars("a"), exact.drop_vars("a"))

    deviates = (noisy.a - exact.a) / exact.a_error
    assert abs(deviates.mean()) < 0.07 and abs(deviates.std() - 1) < 0.05


def test_modes_without_a_kernel_keep_their_places():
    like = {"l": [0, 20, 20], "n": [20, 70, 10], "a1_error": [0, 1, 1]}
    with pytest.warns(McflowWarning, match="like: 1 of its modes"):
        predicted = mcflow.predict_splittings(rigid, like)
    assert predicted.a.notnull().values.ravel().tolist() == [False, False, True]
    assert predicted.frequency[0] == pytest.approx(2899, rel=0.01)  # the Sun's l = 0, n = 20
    xr.testing.assert_equal(mcflow.read_splittings(predicted), predicted)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rotation": 440}, "rotation: it must be a function"),
        ({"rotation": lambda r: 440}, "rotation: .* failed"),
        ({"rotation": lambda r, latitude: None}, "rotation: it must return real numbers"),
        ({"rotation": lambda r, latitude: r[:, 0]}, "rotation: it returned shape"),
        ({"rotation": lambda r, latitude: np.where(r > 0.9, np.nan, 1)}, "rotation: it is nan at r = 0.9"),
        ({"like": {"l": [20], "n": [10]}}, "like: no column for a1"),
        ({"like": LIKE | {"a1": [0.44] * 3}}, "like: the splittings look like µHz"),
        ({"model": LIKE}, "model: a table of modes"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_argument_of_a_prediction_is_named(arguments, cause):
    with pytest.raises(McflowError, match=cause):
        mcflow.predict_splittings(**{"rotation": rigid, "like": LIKE} | arguments)


def test_a_matrix_given_as_a_kernel_gets_a_warning(recwarn):
    problem = blurred_problem()
    mcflow.invert(problem, calibrate=False)
    assert not [warning for warning in recwarn if "matrix" in str(warning.message)]

    matrix = problem["kernel"] * np.gradient(problem["x"])
    with pytest.warns(McflowWarning, match=r"399 times its true size. `mcflow.artur`"):
        result = mcflow.invert(problem | {"kernel": matrix}, calibrate=False)
    assert "looks like a matrix" in result.notes


@pytest.mark.long
def test_the_guide_to_the_library_runs(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in ("splittings/hmi.360d.6328.36", "models/modelS.fgong"):
        (tmp_path / path.partition("/")[2]).symlink_to(shared / "data" / path)
    names = run_examples("guide/library.md")
    assert names["fit"].r_c_fit.sel(latitude=0) == pytest.approx(0.695, abs=0.015)
    assert names["residual"].sizes == names["data"].a.sizes
