"""No verdict is given that the realizations cannot support, and the detectable change is what it says."""

import json

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow.analysis.significance import CHANGE_SIGNIFICANCE, realizations_for_change, too_few_realizations
from mcflow.analysis.tachocline.changes import change_tests
from mcflow.report.conclusion import conclusion
from mcflow.report.findings.tachocline import _constancy_sentences
from mcflow.report.tables.cube import summary_tables
from tests import here
from tests.synthetic import SMALL, blurred_problem, write_coefficients

TESTED = ["width", "r_c", "prolateness", "jump"]
TIME = np.linspace(-0.5, 0.5, 8)
AGAINST = xr.DataArray([TIME, np.cos(5 * TIME)], {"against": ["time", "activity"]}, ("against", "data_set"))
USED = xr.ones_like(AGAINST[0], bool).drop_vars("against")


def series(realizations, trend):
    """The tests of Gaussian epochs of unit variance, whose centre changes by ``trend``."""
    random = np.random.default_rng(0)
    simulated = random.normal(size=(len(TIME), realizations, 4))
    observed = random.normal(size=(len(TIME), 4)) + np.outer(TIME, [0, trend, 0, 0])
    tests = change_tests(
        xr.DataArray(observed, {"tested": TESTED}, ("data_set", "tested")),
        xr.DataArray(simulated, {"tested": TESTED}, ("data_set", "realization", "tested")),
        USED,
        AGAINST,
    )
    workflow = json.dumps({"realizations": realizations})
    return tests.assign(width_fit=0.03).assign_attrs(kind="tachocline", workflow=workflow)


@pytest.mark.parametrize("realizations", [2, 100, 239])
def test_a_huge_trend_is_never_called_no_change(realizations):
    results = series(realizations, 1000)
    (verdict,) = _constancy_sentences(results)
    assert "too few realizations" in verdict and "need 240" in verdict
    assert np.isinf(results.change_detectable).all()
    assert "change over the epochs needs 240" in too_few_realizations(results)[0]


def test_the_realizations_that_are_asked_for_suffice():
    assert _constancy_sentences(series(240, 1000))[0].startswith("It is not constant")
    assert _constancy_sentences(series(240, 0))[0].startswith("No significant change")
    assert not too_few_realizations(series(240, 0))


def test_each_bound_and_test_is_judged_by_the_count_that_its_own_simulations_reached():
    reached = {"calibration": 3000, "shape_tests": 60, "choices": 60, "constancy": 2000}
    results = series(60, 0).assign_attrs(realizations_reached=json.dumps(reached))
    (warning,) = too_few_realizations(results)
    assert warning.startswith("The calibration has 60 realizations, and the test for another shape needs 100")
    assert "bound" not in warning and "change" not in warning


@pytest.mark.parametrize("realizations", [240, 479, 500, 2000])
def test_the_detectable_trend_is_found_four_times_in_five(realizations):
    results = series(realizations, 0).sel(tested="r_c", against="time")
    random = np.random.default_rng(1)
    observed = float(results.change_detectable / results.change_error) + random.normal(size=(4000, 1))
    as_extreme = (abs(random.normal(size=(4000, realizations))) >= abs(observed)).sum(axis=1)
    p_values = (1 + as_extreme) / (1 + realizations)
    assert np.mean(12 * p_values < CHANGE_SIGNIFICANCE) == pytest.approx(0.8, abs=0.02)


def test_two_inverted_epochs_at_many_latitudes_need_more_for_their_widths():
    def needed(latitudes):
        p_values = xr.DataArray(np.ones((latitudes, 3)), dims=("latitude", "tested"))
        return realizations_for_change(xr.Dataset({"constancy_p": p_values, "constancy_epochs": 2}))

    # With 53, two opposite extreme ranks give χ² = 11.09, and p = 0.000868 > 0.05 / 60. With 55, p = 0.00081.
    assert needed(1) == 32 and 53 < needed(20) <= 55


def test_a_tachocline_with_few_realizations_names_what_it_cannot_test(tmp_path):
    settings = {"realizations": 8, "calibration.widths": [0, 0.02, 0.1], "observations.coefficients": 2}
    with pytest.warns(mcflow.McflowWarning) as caught:
        results = here.tachocline(write_coefficients(tmp_path / "sun.csv"), settings=settings)
    (warning,) = [str(warning.message) for warning in caught if "realizations" in str(warning.message)]
    assert warning.startswith("The calibration has 8 realizations, and a 95% bound needs 200")
    assert "another shape needs 100" in warning and "choice's effect needs 49" in warning

    printed = " ".join(conclusion(results).split())
    assert printed.count("too few realizations") == 3 and "so the data" not in printed


def test_a_fit_is_not_called_poor_by_a_few_simulations():
    settings = {"realizations": 8, "grid.points": 20, "fit.window": [0.3, 0.9]}
    with pytest.warns(mcflow.McflowWarning, match="erf's fit needs 100"):
        results = here.invert(blurred_problem(), settings=settings)
    printed = " ".join(conclusion(results.assign(fit_p=0.0)).split())
    assert "too few to rule out chance" in printed and "99%" not in printed


def test_a_summary_says_when_its_range_needs_more_realizations():
    cube = here.run({"realizations": 40, "truth": {"width": 0.05}}, settings=SMALL)
    assert "needs" not in str(summary_tables(mcflow.summarize(cube))[0])
    assert "99% range needs 1,000" in str(summary_tables(mcflow.summarize(cube, level=0.99))[0])
