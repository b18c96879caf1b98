"""Monte-Carlo errors against textbook values and against the real scatter over seeds."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

from mcflow.analysis import mc_error
from mcflow.analysis.mc_error import Verdict, is_p_under, is_under, one_at_a_time, widened, with_mc_errors
from mcflow.analysis.monte_carlo import monte_carlo_p_value
from mcflow.analysis.settling import (
    MOST_FOR_VERDICT,
    MOST_REALIZATIONS,
    count_for_precision,
    count_for_verdicts,
    unreached_precision,
)
from mcflow.analysis.tachocline.changes import change_tests
from mcflow.report.formatting import format_bounds, format_calibrated, format_parameter


def gaussians(count, sets=200, seed=0):
    return xr.Dataset({"x": (("set", "realization"), np.random.default_rng(seed).normal(size=(sets, count)))})


def textbook_figures(cube):
    return xr.Dataset(
        {
            "mean": cube.x.mean("realization"),
            "sigma": cube.x.std("realization"),
            "quantile95": cube.x.reduce(np.quantile, "realization", q=0.95),
            "p": monte_carlo_p_value(xr.DataArray(1.0), cube.x),
        }
    )


@pytest.mark.parametrize("count", [500, 2001])
def test_the_errors_are_those_of_the_textbook(count):
    figures = with_mc_errors(textbook_figures, gaussians(count))
    tail = norm.sf(1)
    expected = {
        "mean": 1,
        "sigma": 0.5**0.5,
        "quantile95": (0.95 * 0.05) ** 0.5 / norm.pdf(norm.ppf(0.95)),
        "p": (tail * (1 - tail)) ** 0.5,
    }
    for name, error in expected.items():
        ratios = figures[f"{name}_mc_error"] * count**0.5 / error
        assert float((ratios**2).mean() ** 0.5) == pytest.approx(1, abs=0.1), name
        assert np.mean(abs(np.log(ratios)) < np.log(1.5)) > 0.8, name


def test_the_errors_do_not_depend_on_how_the_quarters_are_handed_over(monkeypatch):
    cube = gaussians(40, sets=3)
    at_once = with_mc_errors(textbook_figures, cube)
    xr.testing.assert_allclose(with_mc_errors(one_at_a_time(textbook_figures), cube), at_once)
    monkeypatch.setattr(mc_error, "BYTES_AT_ONCE", 3 * cube.nbytes)
    xr.testing.assert_allclose(with_mc_errors(textbook_figures, cube), at_once)


def test_too_few_realizations_have_no_stated_error():
    assert with_mc_errors(textbook_figures, gaussians(7, sets=2)).mean_mc_error.isnull().all()


def test_the_p_value_of_a_trend_has_the_noise_of_its_weights_too():
    """That makes its error about twice the binomial one, which a formula for counts would miss."""
    time = np.linspace(0, 1, 12)
    against = xr.DataArray([time], dims=("against", "data_set"))
    observed = xr.DataArray(np.random.default_rng(1).normal(size=(12, 4)), dims=("data_set", "tested"))
    used = xr.DataArray(np.ones(12, bool), dims="data_set")

    runs = []
    for seed in range(25):
        noise = np.random.default_rng(seed).normal(size=(12, 200, 4))
        simulated = xr.DataArray(noise, dims=("data_set", "realization", "tested"))
        runs.append(change_tests(observed, simulated, used, against))
    runs = xr.concat(runs, "seed")

    for name in ("change_p", "constancy_p", "change_error", "change_detectable"):
        ratio = (runs[f"{name}_mc_error"] ** 2).mean() / runs[name].var("seed", ddof=1).mean()
        assert 1 / 1.3 < ratio**0.5 < 1.3, name


def limit_unless_over(level_off):
    """A limit that exists only while the critical value is under the level at which the statistic stays."""

    def calibrate(cube):
        critical = cube.x.reduce(np.quantile, "realization", q=0.95)
        return xr.Dataset({"upper": critical.where(critical < level_off, np.inf)})

    return with_mc_errors(calibrate, gaussians(500), ends={"upper": np.inf})


def test_a_bound_that_the_seed_could_remove_is_open_and_not_given():
    on_the_edge = limit_unless_over(norm.ppf(0.95))
    assert on_the_edge.upper_is_open.mean() > 0.98 and np.isinf(on_the_edge.upper).mean() > 0.98
    assert (on_the_edge.upper_mc_error[np.isinf(on_the_edge.upper)] == 0).all()

    sure_bound = limit_unless_over(3)
    assert not sure_bound.upper_is_open.any() and (sure_bound.upper_mc_error > 0).all()
    surely_none = limit_unless_over(0.5)
    assert not surely_none.upper_is_open.any() and np.isinf(surely_none.upper).all()


def test_a_verdict_is_open_within_three_errors():
    assert [is_under(limit, 0.001, 0.05) for limit in (0.046, 0.048, 0.052, 0.054)] == [
        Verdict.YES,
        Verdict.OPEN,
        Verdict.OPEN,
        Verdict.NO,
    ]
    assert is_under(0.0499, np.nan, 0.05) is Verdict.YES


@pytest.mark.parametrize("true_p", [0.01, 0.02, 0.03])
def test_no_two_seeds_make_opposite_claims_on_a_p_value(true_p):
    def calibrate(cube):
        return xr.Dataset({"p": monte_carlo_p_value(xr.DataArray(norm.isf(true_p)), cube.x)})

    figures = with_mc_errors(calibrate, gaussians(500, sets=20))
    assert (figures.p < 0.02).any() or true_p > 0.02
    verdicts = {is_p_under(p, error, 0.02) for p, error in zip(figures.p, figures.p_mc_error, strict=True)}
    assert Verdict.OPEN in verdicts and not {Verdict.YES, Verdict.NO} <= verdicts


def test_a_fixed_doubt_lessens_the_noise_of_an_error():
    results = widened(xr.Dataset({"r_c_error": 3.0, "r_c_error_mc_error": 0.5}), "r_c_error", 4)
    assert (results.r_c_error, results.r_c_error_mc_error) == pytest.approx((5, 0.3))


def test_counts_rise_as_the_square_and_stop_at_their_caps():
    assert count_for_precision(500, [0.0004, np.nan, np.inf], 0.0005) == 500
    assert 5120 < count_for_precision(500, [0.0016, 0.0001], 0.0005) < 2 * 5120
    assert count_for_precision(4, [np.nan], 0.0005) == 500
    assert count_for_precision(60_000, [1.0], 1e-300) == MOST_REALIZATIONS
    assert count_for_precision(250_000, [1.0], 0.0005) == 250_000
    assert [count_for_verdicts(500, False), count_for_verdicts(500, [False, True])] == [500, MOST_FOR_VERDICT]
    assert count_for_verdicts(9000, True) == 9000
    assert unreached_precision([0.0004], 0.0005, "it") == unreached_precision([0.1], None, "it") == []


@pytest.mark.parametrize(
    ("mc_error", "text"),
    [
        (np.nan, "0.017 to 0.031"),
        (0.0009, "0.017 to 0.031"),
        (0.002, "0.01 to 0.04"),
        (np.inf, "0.01 to 0.04"),
    ],
)
def test_an_interval_loses_its_noisy_digits_outwards(mc_error, text):
    row = {"w_lower": 0.0172, "w_upper": 0.0312, "w_lower_mc_error": mc_error, "w_upper_mc_error": mc_error}
    assert format_bounds(row, "w") == text


def test_p_values_and_errors_lose_their_noisy_digits():
    assert format_calibrated({"p": 0.132, "p_mc_error": 0.015}, "p") == "0.1"
    assert format_calibrated({"p": 0.132, "p_mc_error": 0.005}, "p") == "0.13"
    centre = {"r_c_fit": 0.69512, "r_c_error": 0.0018}
    assert format_parameter(centre | {"r_c_error_mc_error": 0.00005}, "r_c") == "0.6951 ± 0.0018"
    assert format_parameter(centre | {"r_c_error_mc_error": 0.0002}, "r_c") == "0.695 ± 0.002"
