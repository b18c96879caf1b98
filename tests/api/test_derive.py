"""`mcflow.derive`: errors for any function of a profile or map."""

import shutil

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.common.flags import Flag
from tests import here
from tests.support import ROOT
from tests.synthetic import write_coefficients

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

EPOCHS = 4
#: With this window no Sun is fitted in two dimensions, which would take longer than the simulations.
QUICK = {"grid.points": 30, "fit.window": [0.4, 0.73], "calibration.widths": [0, 0.1], "realizations": 64}
LINEAR = {"inversion.penalty": "tikhonov", "inversion.lambda_strategy": 0.03}


def same(profile):
    return profile


def rise(omega):
    return omega.isel(radius=15) - omega.isel(radius=13)


def invert_series(folder, epochs):
    """Profiles at two latitudes, from files of one Sun with independent noise."""
    files = [write_coefficients(folder / f"{seed:02}.csv", seed=seed, count=3) for seed in range(epochs)]
    settings = QUICK | LINEAR | {"observations.latitude": [0, 60]}
    return here.invert(files, out=folder / "series.zarr", settings=settings)


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return invert_series(tmp_path_factory.mktemp("series"), EPOCHS)


@pytest.fixture
def profile(series):
    return series.isel(epoch=0, latitude=0)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for version, name in [(1, "inversion"), (2, "inversion"), (3, "structure"), (3, "tachocline")]:
        shutil.unpack_archive(ROOT / f"tests/format-{version}/{name}.zarr.zip", folder / str(version))
    return folder


def test_the_identity_gives_the_stores_own_errors(series, released):
    for store in (series.isel(epoch=[3, 1]), mcflow.open(released / "1/inversion.zarr")):
        derived = mcflow.derive(store, same)
        store = store.squeeze()
        assert (derived.value == store.omega).all()
        assert derived.error.values == pytest.approx((store.omega_upper - store.omega_lower).values / 2)

    store = ROOT / "tests/format-2/inversion.zarr.zip"
    own_error = mcflow.open(store).omega_map_error.squeeze()
    assert mcflow.derive(store, same).error.values == pytest.approx(own_error.values)


@pytest.mark.parametrize("variable", [None, "density_difference"])
def test_so_it_does_for_a_structure(released, variable):
    store = released / "3/structure.zarr"
    own_error = mcflow.open(store)[f"{variable or 'sound_speed_difference'}_error"]
    derived = mcflow.derive(str(store), same, variable=variable)
    assert derived.error.values == pytest.approx(own_error.values, rel=1e-5)


@pytest.mark.long
def test_the_error_is_the_scatter_of_independent_files(tmp_path):
    series = invert_series(tmp_path, 24)
    derived = mcflow.derive(series, rise)
    scores = (derived.value - derived.value.mean("epoch")) / derived.error
    assert float(scores.std()) == pytest.approx(1, abs=0.25)
    assert not derived.cautions

    # Errors that are taken as independent are far off.
    naive = np.hypot(*((series.omega_upper - series.omega_lower).isel(radius=i) / 2 for i in (13, 15)))
    assert abs(np.log(naive / derived.error).mean()) > 0.1


@pytest.mark.long
def test_the_bias_is_the_miss_on_exact_data_of_the_same_profile(tmp_path):
    settings = QUICK | LINEAR | {"inversion.lambda_strategy": 0.3}

    def exact_data(radius, omega):
        return mcflow.predict_splittings(lambda r, latitude: np.interp(r, radius, omega), like=None)

    data = exact_data([0.69, 0.71], [430, 460])
    store = here.invert(data, out=tmp_path / "sun.zarr", settings=settings)
    truth = store.omega.squeeze()
    again = mcflow.invert(exact_data(truth.radius, truth), settings=settings, calibrate=False)

    derived = mcflow.derive(store, same)
    assert (abs(derived.bias - (again.omega.squeeze() - truth)) < 4 * derived.bias_mc_error).all()
    assert (abs(derived.bias) > 10 * derived.bias_mc_error).any()


def test_epochs_are_independent(series):
    equator = series.sel(latitude=0)
    single = mcflow.derive(equator, rise)
    change = mcflow.derive(equator, lambda omega: rise(omega).diff("epoch"))
    mean = mcflow.derive(equator, lambda omega: rise(omega).mean())
    assert float(change.error.mean() / single.error.mean()) == pytest.approx(2**0.5, rel=0.15)
    assert float(mean.error / single.error.mean()) == pytest.approx(EPOCHS**-0.5, rel=0.3)
    assert mean.bias_mc_error > single.bias_mc_error.mean() / 2


def test_latitudes_that_were_simulated_apart_give_an_upper_bound(series):
    first = series.isel(epoch=0)
    single = mcflow.derive(first, rise)
    with pytest.warns(McflowWarning, match="The error is an upper bound"):
        contrast = mcflow.derive(first, lambda omega: rise(omega).diff("latitude"))
    assert contrast.error.item() == pytest.approx(single.error.sum().item())


def test_numbers_arrays_and_functions_that_change_their_argument(profile):
    def in_place(omega):
        omega *= 2
        return float(omega[15] - omega[13])

    expected = mcflow.derive(profile, rise)
    assert mcflow.derive(profile, in_place).error.item() == pytest.approx(2 * expected.error.item())
    assert mcflow.derive(profile, lambda omega: np.diff(omega.values)).error.shape == (29,)
    assert mcflow.derive(profile, lambda omega: 1).error == 0
    outer = mcflow.derive(profile.sel(radius=slice(0.8, 1)), lambda omega: omega.differentiate("radius"))
    assert (outer.radius > 0.8).all() and (outer.error > 0).all() and "units" not in outer.value.attrs


def test_simulations_in_which_the_function_fails_are_counted(profile):
    observed = rise(profile.omega).item()

    def fragile(omega):
        if rise(omega) < observed - 1:
            raise ArithmeticError("no root")
        return rise(omega)

    with pytest.warns(McflowWarning, match=r"in up to \d+ of 64 simulations \(ArithmeticError: no root\)"):
        assert 0 < mcflow.derive(profile, fragile).realizations_used < 64

    masked = mcflow.derive(profile, lambda omega: omega.where(omega.radius > 0.5))
    assert (masked.error.notnull() == (masked.radius > 0.5)).all() and not masked.cautions


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda omega: omega.sel(depth=1),
            r"failed on the observed omega, whose dimensions are radius \(30\)",
        ),
        (lambda omega: None, "returned a NoneType"),
        (lambda omega: omega.to_dataset(), "returned a Dataset"),
        (lambda omega: omega * 1j, "DataArray of complex128"),
        (lambda omega: omega.sel(radius=slice(2, 3)), "an empty array"),
        (lambda omega: omega.where(omega > omega.median(), drop=True), "another shape or other labels"),
        ("mean", "should be a function"),
    ],
)
def test_a_bad_function_is_refused(profile, function, message):
    with pytest.raises(McflowError, match=message):
        mcflow.derive(profile, function)


def test_a_store_without_simulations_of_its_profile_is_refused(series, released, tmp_path):
    data = write_coefficients(tmp_path / "sun.csv")
    uncalibrated = mcflow.invert(data, out=tmp_path / "sun.zarr", settings=QUICK, calibrate=False)
    edited = series.copy()
    edited["omega"] = series.omega + 1
    for store, message in [
        (uncalibrated, "mcflow invert FILES --out .*sun.zarr --calibrate"),
        (series.drop_encoding(), r"mcflow.invert\(..., out="),
        (edited, "not the one in this store"),
        (series.isel(latitude=0, drop=True), "labels of latitude"),
        (released / "3/tachocline.zarr", "a fit of the tachocline, and derive needs"),
        (ROOT / "tests/format-1/cube.zarr", "a cube, and derive needs"),
        (xr.Dataset(), "no store of mcflow"),
    ]:
        with pytest.raises(McflowError, match=message):
            mcflow.derive(store, same)
    with pytest.raises(McflowError, match="should be one of omega"):
        mcflow.derive(series, same, variable="width_fit")


def test_what_rests_on_a_failed_inversion_gets_no_error(tmp_path):
    settings = QUICK | {"inversion.lambda_strategy": ["reml", "reml/100"], "inversion.penalty": "tikhonov"}
    store = here.invert(
        write_coefficients(tmp_path / "sun.csv"), out=tmp_path / "sun.zarr", settings=settings
    )
    assert store.status.squeeze()[1] & Flag.LAMBDA_COLLAPSED.value

    derived = mcflow.derive(store, rise)
    assert derived.error.notnull().values.tolist() == [True, False] and derived.value.notnull().all()
    assert "lambda_strategy = reml/100" in derived.cautions and "flagged as failed" in derived.cautions
