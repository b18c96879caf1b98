"""`mcflow structure` and the study of the peak, on few modes. The tutorial has a real file."""

import csv
import re
import signal
import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError, McflowWarning, figures
from mcflow.common.flags import Flag
from mcflow.inversion.structure.grid import UNIT, StructureGrid
from mcflow.inversion.structure.linear import FrequencyInverter
from mcflow.inversion.structure.peak import RADII, fit_peak, gaussian
from mcflow.inversion.structure.reduction import SurfaceTerm
from mcflow.sun.mode_set import lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import convection_base
from mcflow.sun.oscillations.hydrostatic import Stratification, perturbed_model
from mcflow.sun.oscillations.kernels import structure_kernels
from mcflow.sun.oscillations.solver import Oscillations
from tests import here
from tests.disturbing import assert_same, interrupt, options
from tests.engine.clusters.helpers import wait_for, write_profile
from tests.support import run_mcflow

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

SMALL = {"realizations": 32, "grid.points": 70, "calibration.widths": [0.01, 0.04, 0.07, 0.12]}
ERROR = 0.005


@cache
def kernels():
    modes = lowl_like()
    return structure_kernels(load_model(None), [0, 0, 0, *modes.l[::7]], [10, 15, 20, *modes.n[::7]])


def peak(r):
    return 0.005 * gaussian(r, 0.675, 0.05)


def step(r):
    return 0.002 * (1 - np.tanh((r - 0.69) / 0.02))


def write_sun(path, change=peak, wrong=0):
    """The built-in Sun with this change of ln c², solved again, and with a surface effect and noise."""
    k = kernels()
    sun = Oscillations(perturbed_model(load_model(None), k.x, change(k.x), 0 * k.x))
    nu, inertia, *_ = sun.structure_kernels(k.l, k.n)  # the surface acts on this Sun's own modes
    nu += np.random.default_rng(1).normal(0, ERROR, len(nu)) - 4 * (nu / 3000) ** 3 * inertia[2] / inertia
    nu[50] += wrong
    np.savetxt(path, np.transpose([k.n, k.l, nu, 0 * nu + ERROR]), "%d %d %.5f %.5f")
    return path


def missed(found, change):
    inside = found.sel(radius=slice(0.2, 0.9))
    return inside.sound_speed_difference - np.expm1(change(inside.radius))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a Sun that has a peak and one wrong frequency, its store, and what the command printed."""
    folder = tmp_path_factory.mktemp("structure")
    write_sun(folder / "sun.txt", wrong=1)
    done = run_mcflow("structure", "sun.txt", "--out=sun.zarr", *options(SMALL), cwd=folder)
    (folder / "printed.txt").write_text(done.stdout, encoding="utf-8")
    return folder


def test_a_peak_is_found_within_its_errors(folder):
    found = mcflow.open(folder / "sun.zarr")
    miss = missed(found, peak)
    assert found.status == 0
    assert np.flatnonzero(found.outlier).size == 1
    assert np.sqrt((miss**2).mean()) < 3e-4
    assert (abs(miss) < 2 * found.sound_speed_difference_error).all()
    assert (abs(found.density_difference) < 2 * found.density_difference_error).mean() > 0.9
    assert (found.sound_speed_difference_error > found.sound_speed_difference_spread).all()
    assert (
        0.03 < found.peak_width_lower.sel(level=0.95) < 0.05 < found.peak_width_upper.sel(level=0.95) < 0.07
    )
    assert abs(found.peak_height_fit - 0.005) < 2 * found.peak_height_error < 0.002
    assert abs(found.peak_centre_fit - 0.675) < 2 * found.peak_centre_error < 0.01
    assert set(found.choice_kind.values[1:]) == {"surface", "cut", "radius"}


def test_the_linear_inversion_needs_no_study(folder):
    k, model = kernels(), load_model(None)
    star = Stratification(model, k.x)
    grid = StructureGrid(k.x, star.speed, star.density, convection_base(model), points=70)
    nu = np.loadtxt(folder / "sun.txt", usecols=2)
    inverter = FrequencyInverter(k, grid, SurfaceTerm(splines=20), clip=5, min_modes=30)
    selected = (k.n > 0) & (nu < 3500)
    clipped = inverter.invert(np.log(nu / k.frequency), ERROR / nu, selected)
    error = UNIT * clipped.fit.smooth.profiles[0] - peak(grid.radius)
    assert np.flatnonzero(selected & ~clipped.used).tolist() == [50]
    assert np.sqrt(np.mean(error[grid.is_interior] ** 2)) < 3e-4


def test_the_averaging_kernels_say_what_the_profile_is(folder):
    found = mcflow.open(folder / "sun.zarr").sel(radius=slice(0.3, 0.9))
    averaged = (found.sound_speed_averaging_kernel * peak(found.x)).integrate("x")
    assert found.sound_speed_averaging_kernel.integrate("x").values == pytest.approx(1, abs=0.01)
    assert found.sound_speed_cross_term_kernel.integrate("x").values == pytest.approx(0, abs=0.01)
    assert (abs(averaged - found.sound_speed_difference) < 2 * found.sound_speed_difference_spread).all()


def test_it_ends_on_an_answer_and_says_what_the_model_lacks(folder):
    printed = (folder / "printed.txt").read_text(encoding="utf-8")
    words = " ".join(printed.split())
    assert "the columns are n, l" in mcflow.open(folder / "sun.zarr").attrs["notes"]
    assert "The built-in Sun is no reference for real frequencies" in words
    assert re.search("need the model's composition.*FGONG.*MESA", words)
    assert re.search(r"Its full width at half maximum is 0\.0\d+ R☉ as fitted; .* at 95%\.$", words)
    assert "r_cz_fit" not in mcflow.open(folder / "sun.zarr")
    assert run_mcflow("summary", "sun.zarr", cwd=folder).stdout == printed


def test_it_is_exported(folder):
    found = mcflow.open(folder / "sun.zarr")
    for name in ("sun.csv", "sun.nc"):
        run_mcflow("export", "sun.zarr", "--out", name, cwd=folder)
    (row,) = csv.DictReader((folder / "sun.csv").read_text().splitlines())
    assert float(row["peak_width_upper_95"]) == pytest.approx(found.peak_width_upper.values[1])
    with xr.open_dataset(folder / "sun.nc") as exported:
        assert exported.density_difference_error.equals(found.density_difference_error)


@pytest.mark.long
def test_a_stopped_calibration_is_finished_by_a_submitted_job(folder, slurm, tmp_path):
    store = tmp_path / "sun.zarr"
    command = ["structure", folder / "sun.txt", "--out", store, *options(SMALL)]
    interrupt(command, signal.SIGINT, ("os.rename", r"calibration/status/c\.", 1))
    assert "calibration is unfinished" in run_mcflow("summary", store).stdout
    run_mcflow(*command, "--cluster", write_profile(tmp_path), "--submit", cwd=tmp_path)
    wait_for(lambda: not slurm.jobs(tmp_path))
    assert_same(store, mcflow.open(folder / "sun.zarr"))


def test_a_step_is_no_peak_and_a_far_model_is_corrected_or_flagged(tmp_path):
    suns = {"step": step, "far": lambda r: 15 * step(r) / 2, "too far": lambda r: 25 * step(r)}
    files = [write_sun(tmp_path / name, change) for name, change in suns.items()]
    (tmp_path / "empty").touch()
    with warnings.catch_warnings(record=True, action="always", category=McflowWarning) as said:
        found = here.structure([*files, tmp_path / "empty"], settings=SMALL, calibrate=False, skip_bad=True)
    assert found.epoch.values.tolist() == list(suns)
    assert (found.status & Flag.NO_CLEAR_PEAK.value).all()
    assert ((found.status & Flag.MODEL_FAR.value) > 0).values.tolist() == [False, False, True]
    assert any("model_far in too far" in str(each.message) for each in said)
    assert (found.model_corrections[:2] > 0).values.tolist() == [False, True]
    assert np.sqrt((missed(found.sel(epoch="far"), suns["far"]) ** 2).mean()) < 4e-4


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"observations.l_max": 3}, "sun.txt: too few modes.*outside the range of l"),
        ({"inversion.delta": [1, 2]}, "takes one value"),
        ({"inversion.method": "forward"}, "one dimension"),
        ({"observations.average": True}, "observations.average: this key is for the rotation"),
        ({"grid.points": 12}, "needs 50 or more"),
    ],
)
def test_settings_that_cannot_work_are_refused(folder, settings, cause):
    with pytest.raises(McflowError, match=cause):
        here.structure(folder / "sun.txt", settings=settings)


def test_the_base_and_the_mixing_of_a_sun_that_was_made_elsewhere(shared, tmp_path):
    six = np.load(shared / "reference/structures.npz")
    i, some = six["name"].tolist().index("layer"), slice(None, None, 5)
    nu = six["nu"][i, some] + np.random.default_rng(2).normal(0, ERROR, len(six["l"][some]))
    table = np.transpose([six["l"][some], six["n"][some], nu, 0 * nu + ERROR])
    np.savetxt(tmp_path / "layer.txt", table[nu < 3500], "%d %d %.5f %.5f", header="l n nu error")
    settings = SMALL | {"realizations": 64, "grid.points": 100}
    found = here.structure(tmp_path / "layer.txt", shared / "data/models/modelS.fgong", settings=settings)
    at, width = (
        found.sel(level=0.95),
        fit_peak(np.interp(RADII, six["radius"], six["sound_speed"][i])[None]).width,
    )
    assert abs(found.r_cz_fit - six["r_cz"][i]) < 2 * found.r_cz_error < 0.006
    assert 0 < at.mixing_depth_lower < six["mixing_depth"][i] < at.mixing_depth_upper < 0.04
    assert at.peak_width_lower < width[0] < at.peak_width_upper < 0.05
    assert found.peak_width_fit > 1.5 * width[0]  # which the interval has had to undo


def test_the_study_of_the_peak_answers_its_question(folder, tmp_path):
    settings = {"realizations": 16, "grid.points": 80, "truth.width": [0.01, 0.06], "inversion.delta": 100}
    settings |= {"observations.file": str(folder / "sun.txt"), "inversion.lambda_strategy": "reml"}
    done = run_mcflow("run", "sound-speed", *options(settings), cwd=tmp_path)
    assert re.search(r"Does ARTUR measure the peak's width better\? (Yes|No|In part)\.", done.stdout)
    cube = mcflow.open(tmp_path / "results/sound-speed.zarr")
    thin, wide = (cube.mean("realization").squeeze().load().sel(width=each) for each in (0.01, 0.06))
    assert thin.tikhonov_width_fit > 0.02 > thin.tikhonov_width_deconvolved
    assert [wide.width_fit.item(), wide.tikhonov_width_fit.item()] == pytest.approx([0.06, 0.06], abs=0.004)
    (ax,) = figures.peak_widths(cube).axes
    assert ax.lines[0].get_ydata() == pytest.approx([thin.width_fit.item(), wide.width_fit.item()])
