import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import mcflow
from mcflow import McflowError, McflowWarning, figures
from mcflow.common.flags import Flag
from mcflow.report.cells import spaced_indices
from mcflow.report.figures import view
from tests.report.sample_stores import computed_only, stores_fixture  # noqa: F401
from tests.support import ROOT


def drawn(ax, label):
    (artist,) = (each for each in ax.get_children() if each.get_label() == label)
    return artist


def labels(ax):
    return ax.get_legend_handles_labels()[1]


def test_the_main_figure_shows_the_means_and_ranges_of_the_cube(stores):
    (ax,) = figures.inferred_width(stores.cube).axes
    cell = stores.cube.sel(delta=100).sortby("width")
    for strategy, bars in zip(("reml", "gcv"), ax.collections, strict=False):
        widths = cell.width_fit.sel(lambda_strategy=strategy)
        assert_allclose(drawn(ax, f"ARTUR, {strategy}").get_ydata(), widths.mean("realization"))
        ends = np.array(bars.get_segments())[:, :, 1]
        assert_allclose(ends.T, widths.quantile([0.1585, 0.8415], "realization"))
    linear = drawn(ax, "Tikhonov deconvolved, gcv")
    deconvolved = cell.tikhonov_width_deconvolved.sel(lambda_strategy="gcv")
    assert_allclose(linear.get_ydata(), deconvolved.mean("realization"))
    assert_allclose(linear.get_xdata(), [0, 0.05, 0.1], atol=0.003)
    assert ax.get_title("left") == "δ = 100"
    assert ax.get_xlabel() == r"true width [$R_\odot$]"


def test_a_selection_chooses_what_is_shown_and_needs_no_title(stores):
    cell = stores.cube.sel(delta=300, lambda_strategy="gcv").sortby("width")
    (ax,) = figures.inferred_width(cell).axes
    assert_allclose(drawn(ax, "ARTUR, gcv").get_ydata(), cell.width_fit.mean("realization"))
    assert ax.get_title("left") == ""


def test_the_bias_map_has_rising_widths_and_a_scale_about_zero(stores):
    bias = (stores.cube.width_fit.mean("realization") - stores.cube.width).sortby("width")
    for ax, strategy in zip(figures.bias_map(stores.cube).axes, ("reml", "gcv"), strict=False):
        (mesh,) = ax.collections
        assert_allclose(mesh.get_array(), bias.sel(lambda_strategy=strategy))
        assert_allclose(mesh.get_clim(), abs(bias).max().item() * np.array([-1, 1]))


def test_histograms_lose_no_realization(stores):
    (ax,) = figures.lambda_choice(stores.cube).axes
    assert [patch.get_data().values.sum() for patch in ax.patches] == [200, 200]

    (ax,) = figures.width_distributions(stores.cube).axes
    heights, edges, baseline = ax.patches[-1].get_data()
    widest = stores.cube.width_fit.sel(width=0.1, delta=100, lambda_strategy="reml")
    counts = np.histogram(widest, [*edges[:-1], np.inf])[0]
    assert_allclose((heights - baseline) / (heights - baseline).sum(), counts / 200, atol=1e-12)


def test_a_cube_s_profiles_are_drawn_against_the_truth(stores):
    cell = stores.cube.sel(width=0, delta=100, lambda_strategy="gcv")
    (ax,) = figures.profile(cell).axes
    assert_array_equal(drawn(ax, "truth").get_ydata(), cell.omega_true)
    assert_allclose(drawn(ax, "ARTUR, median").get_ydata(), cell.omega.median("realization"))
    (ax,) = figures.profile_bias(cell).axes
    bias = cell.omega.mean("realization") - cell.omega_true
    assert_allclose(drawn(ax, r"$\bar\lambda$: gcv").get_ydata(), bias, atol=1e-9)


def test_an_unfinished_cube_shows_what_is_computed_and_says_so(stores):
    cube = computed_only(stores.cube, stores.cube.realization < 30)
    with pytest.warns(McflowWarning, match="unfinished"):
        (ax,) = figures.inferred_width(cube).axes
    first = stores.cube.width_fit.sel(delta=100, lambda_strategy="gcv").sortby("width")[:, :30]
    assert_allclose(drawn(ax, "ARTUR, gcv").get_ydata(), first.mean("realization"))
    assert "unfinished" in ax.get_title("left")


def test_a_large_cube_is_drawn_from_its_first_realizations(stores, monkeypatch):
    monkeypatch.setattr(view, "MAX_REALIZATIONS", 50)
    figure = figures.lambda_choice(stores.cube)
    assert figure.axes[0].patches[0].get_data().values.sum() == 50
    assert "first 50 realizations" in figure.get_suptitle()


def test_thinning_keeps_the_reference_label():
    deltas = np.array([1000, 30, 50, 70, 100, 140, 200, 300, 500])
    assert deltas[spaced_indices(deltas, 3, including=4)].tolist() == [30, 100, 1000]


def test_an_inversion_s_profile_steps_and_weights(stores):
    one = stores.inversion.sel(delta=100).squeeze()
    (ax,) = figures.profile(one).axes
    assert_array_equal(drawn(ax, "ARTUR").get_ydata(), one.omega)
    band = drawn(ax, "Monte-Carlo band, 68.3%").get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (one.omega_lower.min(), one.omega_upper.max())
    erf = drawn(ax, "erf fit to ARTUR")
    middle = np.interp(one.r_c_fit, *erf.get_data())
    assert middle == pytest.approx(float(one.omega0_fit + one.omega1_fit) / 2, abs=0.1)

    ax = figures.artur_steps(one).axes[0]
    assert_allclose(drawn(ax, "first step (Tikhonov)").get_ydata(), one.tikhonov_omega)
    assert len(ax.collections[0].get_segments()) == one.chi2_by_step.count()
    assert_array_equal(figures.convergence(one).axes[0].lines[0].get_ydata(), one.width_by_step)

    top, bottom = figures.gradient(one).axes
    assert_array_equal(top.lines[0].get_ydata(), abs(one.gradient))
    assert_array_equal(drawn(bottom, "δ = 100").get_ydata(), one.weight)


def test_the_figures_against_delta(stores):
    scan = stores.inversion.squeeze()
    gain, change, misfit = figures.delta_indicators(scan).axes
    assert_array_equal(gain.lines[0].get_xydata(), np.c_[scan.delta, scan.slope_gain])
    assert_array_equal(drawn(change, "elsewhere").get_ydata(), scan.change_outside)
    assert drawn(misfit, "Tikhonov").get_ydata()[0] == scan.tikhonov_tachocline_chi2

    width = figures.delta_parameters(scan).axes[4]
    for slope, words in (("none", "no slope"), ("above", "slope above")):
        fit = scan.sel(slope=slope)
        assert_array_equal(drawn(width, f"ARTUR, {words}").get_ydata(), fit.width_by_slope)
        assert drawn(width, f"Tikhonov, {words}").get_ydata()[0] == fit.tikhonov_width_by_slope


def test_the_lambda_used_lies_at_the_least_score_and_the_l_curve_is_upright(stores):
    one = stores.inversion.sel(delta=100).squeeze()
    _, lcurve, reml, _ = figures.lambda_choice(one).axes
    assert_array_equal(lcurve.lines[0].get_ydata(), -one.lambda_score.sel(criterion="lcurve"))
    assert drawn(reml, "used: reml").get_xdata()[0] == one.lambda_value
    assert drawn(reml, "the criterion's choice").get_xdata()[0] == pytest.approx(
        float(one.lambda_value), rel=0.1
    )


def test_the_belt_is_that_of_the_selected_inversion(stores):
    one = stores.series.isel(epoch=2, latitude=0, delta=1).squeeze()
    (ax,) = figures.belt(one).axes
    fitted, at = float(one.width_fit), one.sel(level=0.683)
    ends = [[float(at.width_lower), fitted], [float(at.width_upper), fitted]]
    assert_allclose(drawn(ax, "68.3% interval").get_xydata(), ends)
    assert np.interp(one.width_estimate, *drawn(ax, "median").get_data()) == pytest.approx(fitted, rel=1e-5)


def test_a_result_with_a_serious_flag_gets_no_fit_and_no_interval(stores):
    spoilt = stores.inversion.assign(status=stores.inversion.status | Flag.LAMBDA_COLLAPSED.value)
    (profile,), (belt,) = figures.profile(spoilt).axes, figures.belt(spoilt).axes
    assert "erf fit to ARTUR" not in labels(profile)
    assert "68.3% interval" not in labels(belt)
    assert "flagged lambda_collapsed" in profile.get_title("left")


def test_choices_kernels_and_residuals(stores):
    one = stores.inversion.sel(delta=100).squeeze()
    (ax,) = figures.choices(one).axes
    assert_array_equal(drawn(ax, "fitted width").get_xdata(), one.width_by_choice)
    (ax,) = figures.residuals(one).axes
    assert_array_equal(drawn(ax, "data").get_xydata(), np.c_[one.turning_point, one.residual])
    at = one.sel(radius=0.7, method="nearest")
    (ax,) = figures.averaging_kernels(one).axes
    assert_array_equal(drawn(ax, f"r = {float(at.radius):.3g}").get_ydata(), at.averaging_kernel)


def test_a_series_tells_values_from_limits_and_from_doubts(stores):
    series = stores.series.sel(delta=100, latitude=0).squeeze().compute().copy(deep=True)
    series["status"][:] = [0, Flag.JUMP_UNDETERMINED, Flag.NOT_CONVERGED]
    series["width_lower"][0], series["width_upper"][0] = 0, 0.04
    jump, position, width = figures.time_series(series).axes
    assert_array_equal(drawn(jump, "value, 68.3% errors").get_ydata(), series.jump_fit[:2])
    assert_array_equal(drawn(position, "value, 68.3% errors").get_ydata(), series.r_c_fit[:1])
    assert drawn(width, "upper limit").get_xydata().tolist() == [[0, 0.04]]
    assert [list(drawn(width, name).get_xdata()) for name in ("undetermined", "failed")] == [[1], [2]]


def test_latitudes_and_the_section(stores):
    epoch = stores.series.isel(epoch=0).sel(delta=100).squeeze()
    epoch = epoch.assign(status=("latitude", [0, Flag.JUMP_UNDETERMINED.value, 0]))
    jump, position, _ = figures.latitudes(epoch).axes
    assert_array_equal(jump.lines[0].get_xydata(), np.c_[epoch.latitude, epoch.jump_fit])
    assert list(drawn(position, "undetermined").get_xdata()) == [30]

    filled = figures.meridional_section(stores.series).axes[0].collections[0]
    mean = stores.series.omega.sel(delta=100, radius=slice(0.4, None)).mean("epoch")
    assert_allclose([filled.zmin, filled.zmax], [mean.min(), mean.max()])


def test_users_text_is_not_mathematics(stores):
    profile, series = figures.profile(stores.own_problem), figures.time_series(stores.series.isel(latitude=0))
    for figure in (profile, series):
        image = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(image, format="svg")
        assert "&lt;b&gt;$a^$&amp;" in image.getvalue()


def test_it_draws_where_it_is_told_to(stores):
    page = Figure(layout="constrained")
    left, right = page.subfigures(1, 2)
    ax = left.add_subplot()
    assert figures.belt(stores.cube, ax=ax) is page
    assert figures.gradient(stores.inversion, figure=right) is page
    assert "median" in labels(ax)
    assert len(right.axes) == 2


def test_a_figure_shows_in_a_notebook_and_changes_nothing_global(stores):
    script = f"""
import sys, matplotlib
def settings():
    return {{key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}}
before = settings()
from mcflow import figures
assert figures.belt({stores.cube.encoding["source"]!r})._repr_png_().startswith(b"\\x89PNG")
assert settings() == before
print(*sorted({{"matplotlib.pyplot", "mcflow.study", "numba", "distributed"}} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, ""), done.stderr


@pytest.mark.parametrize(
    ("name", "store", "reason"),
    [
        ("gradient", lambda s: s.cube, "needs an inversion, not a cube"),
        ("profile_bias", lambda s: s.inversion, "needs a cube, not an inversion"),
        ("profile", lambda s: s.cube.drop_vars("omega"), "output.profiles=true"),
        ("bias_map", lambda s: s.cube.sel(delta=[100]), "one δ.*select more"),
        ("delta_indicators", lambda s: s.own_problem, "one δ.*inversion.delta"),
        ("inferred_width", lambda s: s.cube.sel(width=0), "one true width"),
        ("belt", lambda s: s.cube.isel(realization=[0]), "two realizations"),
        ("belt", lambda s: s.own_problem, "no stored calibration"),
        ("time_series", lambda s: s.inversion, "one epoch"),
        ("meridional_section", lambda s: s.own_problem, "observations.latitude"),
        ("width_distributions", lambda s: computed_only(s.cube, False), "computed yet"),
    ],
)
def test_a_store_that_cannot_give_a_figure_says_why(stores, name, store, reason):
    with pytest.raises(McflowError, match=reason):
        getattr(figures, name)(store(stores))


def test_the_docs_list_every_figure():
    page = (ROOT / "docs/reference/figures.md").read_text(encoding="utf-8")
    assert [name for name in mcflow.figures.__all__ if f"### {name}\n" not in page] == []
