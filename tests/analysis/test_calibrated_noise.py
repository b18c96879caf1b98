"""The Monte-Carlo errors of `structure` and `invert` match the scatter among sets of invented simulations."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import chi2

from mcflow.analysis.bands import rotation_errors
from mcflow.analysis.belt import NeymanBelt
from mcflow.analysis.calibration import PARAMETERS, erf_errors
from mcflow.analysis.constancy import has_changed
from mcflow.analysis.mc_error import Verdict
from mcflow.analysis.structure.calibration import StructureCalibrator, structure_errors
from mcflow.analysis.structure.settling import next_structure_counts
from mcflow.common.flags import Flag
from mcflow.inversion.tachocline.rotations_by_width import NOISY_COPIES
from mcflow.report.formatting import format_bias

WIDTHS = np.array([0.0, 0.02, 0.04, 0.06, 0.08, 0.12])
DEPTHS = np.linspace(0, 0.12, 13)
KINDS = np.array(["", "surface"])
CRITICAL_AT_95 = chi2.ppf(0.95, 1)


def structure_fits(choice_shift=0.0, plateau=9.0, status=0):
    """One data set, whose Δχ² is a parabola about a depth of 0.05 that levels off at ``plateau`` above it."""
    delta_chi2 = ((DEPTHS - 0.05) / 0.01) ** 2
    fit = {
        "status": status,
        "peak_width_fit": 0.05,
        "peak_width_by_choice": ("choice", [0.05, 0.05 + choice_shift]),
        "mixing_depth_fit": 0.05,
        "mixing_depth_delta_chi2": ("trial_depth", delta_chi2.clip(max=np.where(DEPTHS > 0.05, plateau, 99))),
    }
    for name in ("peak_height", "peak_centre", "r_cz", "mixing_depth"):
        fit[f"{name}_by_choice"] = ("choice", [0.0, 0.001])
    for name in ("sound_speed", "density"):
        fit[f"{name}_difference_by_choice"] = (("choice", "radius"), [[0.0], [0.001]])
    return xr.Dataset(fit, {"trial_depth": DEPTHS}).expand_dims("data_set")


def structure_cubes(seed, count=500, gaussian=0.002, kinked=0.002):
    """Simulations in which the fitted widths of the two kinds of peak have these errors."""
    random = np.random.default_rng(seed)

    def noise(sigma, **sizes):
        return xr.DataArray(
            sigma * random.normal(size=(*sizes.values(), count)), dims=[*sizes, "realization"]
        )

    peak = ("peak_height_miss", "peak_centre_miss")
    band = {name: noise(0.001) for name in (*peak, "r_cz_miss")}
    band |= {name: noise(0.001, radius=1) for name in ("sound_speed_miss", "density_miss")}
    band |= {"peak_width_miss": noise(kinked), "status": noise(0)}
    at_widths = {name: noise(0.001, width=len(WIDTHS)) for name in peak}
    at_widths["width_fit"] = noise(gaussian, width=len(WIDTHS)) + WIDTHS[:, None]
    cubes = {
        "band": xr.Dataset(band),
        "calibration": xr.Dataset(at_widths, {"width": WIDTHS}),
        "mixing": xr.Dataset({"delta_chi2": noise(1, mixing_depth=3) ** 2}, {"mixing_depth": DEPTHS[::6]}),
    }
    return {folder: cube.expand_dims("data_set") for folder, cube in cubes.items()}


def stated_over_scatter(runs, name, dim="seed"):
    return np.ravel((runs[f"{name}_mc_error"] ** 2).mean(dim) ** 0.5 / runs[name].std(dim, ddof=1))


def test_the_peaks_errors_are_true_where_the_choices_give_most_of_the_scatter():
    """Even quantiles that were added before the split would make them too large."""
    fits = structure_fits(choice_shift=0.012)
    runs = [StructureCalibrator(fits, KINDS, structure_cubes(seed), 0).peak_errors() for seed in range(30)]
    runs = xr.concat(runs, "seed")
    for name in ("peak_width_lower", "peak_width_upper", "peak_width_estimate", "peak_height_error"):
        assert stated_over_scatter(runs, name) == pytest.approx(1.08, abs=0.42), name


@pytest.mark.parametrize(
    ("plateau", "is_bounded", "is_open"),
    [(CRITICAL_AT_95 + 0.1, False, True), (9.0, True, False), (1.8, False, False)],
)
def test_a_depth_whose_likelihood_levels_off_at_the_critical_value_is_open(plateau, is_bounded, is_open):
    for seed in range(3):
        errors = structure_errors(structure_fits(plateau=plateau), KINDS, structure_cubes(seed))
        at_95 = errors.sel(level=0.95).squeeze()
        assert (np.isfinite(at_95.mixing_depth_upper), at_95.mixing_depth_upper_is_open) == (
            is_bounded,
            is_open,
        )
        assert at_95.mixing_depth_lower == pytest.approx(0.05 - 1.96 * 0.01, abs=0.002)


@pytest.mark.parametrize(
    ("noise", "fits", "growing"),
    [
        ({}, {}, set()),
        ({"gaussian": 0.015}, {}, {"calibration"}),
        ({"kinked": 0.015}, {}, {"band"}),
        ({}, {"plateau": CRITICAL_AT_95}, {"mixing"}),
        ({"kinked": 0.015}, {"status": Flag.MODEL_FAR.value}, set()),
    ],
)
def test_only_the_folder_whose_noise_is_too_large_grows(noise, fits, growing):
    counts = next_structure_counts(structure_fits(**fits), KINDS, structure_cubes(0, **noise), 0.001)
    assert {folder for folder, count in counts.items() if count > 500} == growing


@pytest.mark.parametrize("count", [4, 200])
def test_a_file_without_a_peak_or_a_base_has_no_bounds_beside_one_with_both(count):
    neither = structure_fits(status=(Flag.NO_CLEAR_PEAK | Flag.BASE_UNDETERMINED).value)
    fits = xr.concat([neither, structure_fits()], "data_set")
    cubes = {folder: cube.isel(data_set=[0, 0]) for folder, cube in structure_cubes(0, count).items()}
    errors = structure_errors(fits, KINDS, cubes)
    for name in ("peak_width_upper", "mixing_depth_upper"):
        assert np.isinf(errors[name]).all("level").values.tolist() == [True, False]
        assert not errors[f"{name}_is_open"].any()
    assert errors.peak_height_error.isnull().values.tolist() == [True, False]
    assert errors.peak_height_error_mc_error.isnull().values.tolist() == [True, count == 4]
    assert set(next_structure_counts(fits, KINDS, cubes, 1.0).values()) == {200 if count == 200 else 500}


@pytest.fixture(scope="module")
def inversions():
    """Forty equal inversions along "seed", each with simulations of its own, and their errors."""
    random = np.random.default_rng(0)
    dims = ("seed", "width", "realization")
    shape = (40, len(WIDTHS), 400)
    fits = {f"{name}_fit": (dims, random.normal(size=shape)) for name in PARAMETERS if name != "jump"}
    fits["r_c_fit"] = (dims, 20 * WIDTHS[:, None] + random.normal(size=shape))  # its bias follows the width
    fits["width_fit"] = (dims, WIDTHS[:, None] + 0.01 * random.normal(size=shape))
    fits["fit_chi2"] = (dims, random.chisquare(1, shape))
    fits["status"] = (dims, np.zeros(shape, int))
    truths = {name: 0.0 for name in PARAMETERS if name != "jump"}
    doubt = np.quantile(abs(random.normal(0, 3, (40, NOISY_COPIES))), 0.683, axis=1)
    truths["r_c_doubt"] = (dims[:2], np.outer(doubt, np.ones(len(WIDTHS))))
    calibration = xr.Dataset(fits, {"width": WIDTHS, **truths})

    # The estimate lies near the middle of two simulated widths, so the seed picks the nearest.
    observed = {"status": 0, "fit_chi2": 2.0, "width_fit": 0.0505, "jump_fit": 30.0, "r_c_fit": 0.7}
    inversion = xr.Dataset(observed).expand_dims(seed=40)
    return inversion, erf_errors(inversion, calibration)


@pytest.mark.parametrize(
    "name", ["jump_error", "jump_bias", "r_c_bias", "r_c_error", "fit_p", "width_upper_limit"]
)
def test_an_inversions_errors_are_true(inversions, name):
    _, errors = inversions
    assert stated_over_scatter(errors, name) == pytest.approx(1.05, abs=0.45)


def test_the_errors_of_bands_and_maps_are_true(inversions):
    inversion, _ = inversions
    simulated = np.random.default_rng(1).normal(0, 3, (40, 400, 20))  # more than one slab
    dims = ("seed", "realization", "radius")
    band = xr.Dataset({"omega": (dims, simulated), "omega_map": (dims, simulated)})
    band["status"] = band.omega.isel(radius=0) * 0
    errors = xr.Dataset(rotation_errors(inversion.assign(omega=(dims[::2], np.ones((40, 20)))), band))
    for name, expected in {"omega_lower": -2, "omega_upper": 4, "omega_map_error": 3}.items():
        assert errors[name].mean() == pytest.approx(expected, abs=0.05)
        assert stated_over_scatter(errors, name, ["seed", "radius"]) == pytest.approx(1, abs=0.12)


def test_belts_that_are_built_together_are_those_built_alone():
    fits = np.maximum(WIDTHS[:, None] + 0.02 * np.random.default_rng(2).normal(size=(3, 6, 100)), 0.004)
    fits[1, 0, :9] = np.nan
    observed = np.array([0.004, 0.05, 0.3, np.nan])
    together = np.stack(NeymanBelt.build(WIDTHS, fits, 0.95).bounds(observed), axis=1)
    alone = [NeymanBelt.build(WIDTHS, one_set, 0.95).bounds(observed) for one_set in fits]
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize(
    ("excess", "verdict"), [(4.0, Verdict.YES), (2.0, Verdict.OPEN), (-2.0, Verdict.OPEN), (-4.0, Verdict.NO)]
)
def test_a_change_within_three_errors_of_the_threshold_is_open(excess, verdict):
    values = np.array([3.0, chi2.isf(0.05 / 2, 9) + excess])
    tests = {"chi2": values, "chi2_mc_error": [1.0, 1.0], "epochs": [10, 10], "p": chi2.sf(values, 9)}
    series = xr.Dataset({f"constancy_{name}": ("tested", value) for name, value in tests.items()})
    assert has_changed(series) is verdict

    released = series.drop_vars("constancy_chi2_mc_error")
    assert has_changed(released) is (Verdict.YES if excess > 0 else Verdict.NO)


@pytest.mark.parametrize(
    ("bias", "mc_error", "text"),
    [
        (0.0123, 0.0003, "0.012"),
        (-0.0034, 0.0003, "-0.003"),
        (-0.00004, 0.0003, "0.000"),
        (4e-5, np.nan, "0.000040"),
    ],
)
def test_a_bias_has_no_decimal_of_noise(bias, mc_error, text):
    assert format_bias(bias, mc_error) == text
