"""`mcflow structure` finds the same Sun from different reference models."""

from dataclasses import replace

import numpy as np
import pytest
import zarr
from tomso.fgong import load_fgong

from mcflow.common.errors import McflowError
from mcflow.inversion.structure.grid import StructureGrid
from mcflow.inversion.structure.linear import FrequencyInverter, TooFewModes
from mcflow.inversion.structure.reduction import SurfaceTerm
from mcflow.report.conclusion import conclusion
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.hydrostatic import Stratification
from mcflow.sun.oscillations.kernels import structure_kernels
from mcflow.sun.oscillations.solver import Oscillations
from tests import here

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")]

SMALL = {"realizations": 48, "grid.points": 90, "calibration.widths": [0.02, 0.05, 0.09]}
FGONG_HYDROGEN = 5


@pytest.fixture(scope="module")
def model_s(shared):
    return shared / "data/models/modelS.fgong"


@pytest.fixture(scope="module")
def frequencies(shared, tmp_path_factory):
    """Every fourth of HMI's modes under 3,500 µHz."""
    table = np.loadtxt(shared / "data/splittings/hmi.360d.6328.36", usecols=(0, 1, 2, 7))
    path = tmp_path_factory.mktemp("models") / "hmi.txt"
    np.savetxt(path, table[table[:, 2] < 3500][::4], header="l n nu error")
    return path


@pytest.fixture(scope="module")
def from_model_s(frequencies, model_s):
    return here.structure(frequencies, model_s, settings=SMALL)


def test_the_kernels_of_a_model_without_an_atmosphere_predict_its_frequencies(model_s):
    """A change of c² alone, far under the surface. Without the atmosphere's inertia they are 3% too large."""
    whole = load_model(model_s)
    names = "x", "mass", "pressure", "density", "gamma1"
    model = replace(whole, **{name: getattr(whole, name)[whole.x <= 1] for name in names})
    l, n = np.array([0, 20, 150]), np.array([24, 18, 7])

    def change(x):
        return 1e-4 * np.exp(-(((x - 0.9) / 0.03) ** 2))

    solver = Oscillations(model)
    frequency, _, kernels, _ = solver.structure_kernels(l, n)
    changed = Oscillations(replace(model, gamma1=model.gamma1 * np.exp(change(model.x))))
    predicted = np.trapezoid(kernels * change(solver.structure_x), solver.structure_x)
    assert predicted == pytest.approx(np.log(changed.frequencies(l, n) / frequency), rel=0.003)


def test_a_low_metallicity_model_gives_the_same_sun(frequencies, from_model_s, shared):
    other = here.structure(frequencies, shared / "data/models/low-metallicity.profile.gz", settings=SMALL)
    assert other.model_corrections > 0
    first, second = (
        results[["sound_speed", "sound_speed_error", "density", "density_error"]].interp(
            radius=np.linspace(0.2, 0.9, 36), method="cubic"
        )
        for results in (from_model_s, other)
    )
    for name in ("sound_speed", "density"):
        error = np.hypot(first[f"{name}_error"], second[f"{name}_error"])
        assert (abs(first[name] - second[name]) < 2 * error).all()
        assert (error < 0.01 * first[name]).all()
    assert abs(other.r_cz_fit - from_model_s.r_cz_fit) < 2 * np.hypot(
        other.r_cz_error, from_model_s.r_cz_error
    )


def test_the_suns_own_profiles_are_the_published_ones(from_model_s, shared):
    """Basu et al. (2009) give the sound speed. Model S's own table has a density within 2% of the Sun's."""
    lines = (shared / "data/structure/basu_09.txt").read_text().splitlines()
    radius, speed = np.loadtxt([line for line in lines if line.strip()[:1].isdigit()], usecols=(0, 1)).T
    inside = (radius > 0.2) & (radius < 0.9)
    ours = from_model_s.sound_speed.interp(radius=radius[inside], method="cubic")
    assert ours.values == pytest.approx(speed[inside], rel=1.5e-3)

    radius, density = np.loadtxt(shared / "data/more/modelS-table.txt", usecols=(0, 2))[::-1].T
    ours = from_model_s.density.sel(radius=slice(0.2, 0.9))
    assert ours.values == pytest.approx(np.interp(ours.radius, radius, density), rel=0.02)

    printed = " ".join(conclusion(from_model_s).split())
    assert "The differences, and any peak in them, belong to the model" in printed
    assert "the depth belongs to the model" in printed


@pytest.fixture(scope="module")
def unsettled(model_s, frequencies):
    """Model S with the surface's hydrogen all the way down to r = 0.4."""
    fgong = load_fgong(str(model_s))
    fgong.var[fgong.r > 0.4 * fgong.R, FGONG_HYDROGEN] = fgong.var[0, FGONG_HYDROGEN]
    path = frequencies.with_name("unsettled.fgong")
    fgong.to_file(str(path))
    return path


def test_a_model_without_settled_helium_gives_the_base_and_no_depth(frequencies, unsettled, from_model_s):
    results = here.structure(frequencies, unsettled, settings=SMALL)

    assert np.isnan(results.mixing_depth_fit)
    assert results.mixing_depth_delta_chi2.isnull().all()
    assert (results.mixing_depth_lower == 0).all()
    assert np.isinf(results.mixing_depth_upper).all()
    assert "no settled helium" in results.attrs["cautions"]
    assert " ".join(conclusion(results).split()).endswith("the model has no settled helium to mix.")
    assert abs(results.r_cz_fit - from_model_s.r_cz_fit) < results.r_cz_error


def test_fits_of_the_first_version_are_calibrated_with_a_caution(frequencies, unsettled, tmp_path):
    options = {"out": tmp_path / "old.zarr", "settings": SMALL | {"realizations": 8, "grid.points": 50}}
    here.structure(frequencies, unsettled, calibrate=False, **options)
    del zarr.open_group(tmp_path / "old.zarr/fits", mode="r+").attrs["fit_version"]
    results = here.structure(frequencies, unsettled, **options)
    assert "An earlier release made these fits" in results.attrs["cautions"]
    assert (tmp_path / "old.zarr/mixing").exists()


def test_no_earlier_fit_stands_in_for_one_that_clipping_leaves_too_few_modes():
    model = load_model(None)
    l, n = np.repeat([2, 10, 25, 50], 10), np.tile(np.arange(6, 16), 4)
    kernels = structure_kernels(model, l, n)
    star = Stratification(model, kernels.x)
    grid = StructureGrid(kernels.x, star.speed, star.density, 0.71, points=50)
    inverter = FrequencyInverter(kernels, grid, SurfaceTerm(4), clip=3, min_modes=len(l))
    difference, sigma, selected = np.zeros(len(l)), np.full(len(l), 1e-5), np.ones(len(l), bool)
    earlier = inverter.invert(difference, sigma, selected)

    difference[15] = 1e-3
    with pytest.raises(TooFewModes):
        inverter.invert_like(earlier, difference, sigma, selected)


def test_a_choice_that_cannot_be_fitted_and_a_mislabelled_mode_are_named(tmp_path):
    l, n = np.repeat([0, 1, 2, 3], 9), np.tile(np.arange(12, 21), 4)
    nu = structure_kernels(load_model(None), l, n).frequency + np.random.default_rng(3).normal(
        0, 0.02, len(l)
    )
    nu[0] *= 0.97
    np.savetxt(tmp_path / "low.txt", np.transpose([l, n, nu, 0 * nu + 0.02]), header="l n nu error")
    results = here.structure(tmp_path / "low.txt", settings={"grid.points": 50}, calibrate=False)
    assert 'µHz" leaves too few modes' in results.attrs["cautions"]
    assert "Modes are left out as over 1.5% from the model: check" in results.attrs["cautions"]


@pytest.mark.parametrize("command", ["structure", "tachocline", "invert", "run"])
def test_far_too_many_realizations_are_refused_by_their_size(shared, tmp_path, command):
    settings = {"realizations": 10**13, "observations.l_max": 12}
    subject = "sound-speed" if command == "run" else shared / "data/splittings/m181q.1216"
    with pytest.raises(McflowError, match="of disk space"):
        getattr(here, command)(subject, out=tmp_path / "large.zarr", settings=settings)
    assert not (tmp_path / "large.zarr").exists()
