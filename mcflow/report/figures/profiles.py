"""Figures of inverted profiles and their averaging kernels, against radius."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcflow.analysis.flags import SERIOUS
from mcflow.inversion.erf import ErfProfile
from mcflow.report.cells import nearest_indices
from mcflow.report.figures import style
from mcflow.report.figures.style import BLUE, GREY, RED, axis_label
from mcflow.report.figures.view import MAX_PROFILES, NotDrawable, StoreView
from mcflow.store.opening import Store

#: So many of a cube's profiles are drawn one by one.
EXAMPLE_PROFILES = 5
#: The quantiles that enclose the central 68.3%.
CENTRAL_QUANTILES = (0.1585, 0.8415)
#: The fitted erf is drawn through so many points, which keeps even a thin step smooth.
ERF_POINTS = 801
#: An inversion's averaging kernels are drawn at these fractions of the way through the erf fit's window.
KERNEL_FRACTIONS = np.array([0.25, 0.5, 0.75, 1])


def profile(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the inverted profile against radius, beside Tikhonov's.

    For an inversion, it shows the errors and the fitted erf. For a cube that keeps its profiles, it shows
    the true profile, and the median and central 68.3% of the realizations.
    """
    view = StoreView.select(store, "cube", "inversion", keep={"realization": MAX_PROFILES})
    _require_profiles(view)
    ax = style.single_panel(ax, height=4.2)
    if view.is_cube:
        _draw_simulated_profiles(ax, view)
    else:
        _draw_observed_profile(ax, view)
    style.set_radius_axis(ax, view, style.profile_label(view))
    return style.finish(ax, view)


def _draw_observed_profile(ax: Axes, view: StoreView) -> None:
    """Draw against radius the profile inverted from one observed data set, which ``view`` holds.

    Its errors, Tikhonov's profile and the fitted erf are added where the results have them.
    """
    radius = view["radius"]
    omega = view["omega"]
    curves_in_range = [omega]

    if view.has_values("tikhonov_sigma"):
        tikhonov = view["tikhonov_omega"]
        sigma = view["tikhonov_sigma"]
        ax.errorbar(radius, tikhonov, sigma, fmt=".", ms=3, lw=0.6, color=GREY, label="Tikhonov ± 1σ")
        curves_in_range += [tikhonov - sigma, tikhonov + sigma]
    if view.has_values("omega_sigma"):
        ax.errorbar(radius, omega, view["omega_sigma"], fmt="none", lw=0.6, color=GREY, label="formal ± 1σ")
    ax.plot(radius, omega, color=BLUE, lw=1.8, label=view.method, zorder=3)

    if view.has_values("omega_lower"):
        lower = view["omega_lower"]
        upper = view["omega_upper"]
        ax.fill_between(radius, lower, upper, color=BLUE, alpha=0.22, lw=0, label="Monte-Carlo band, 68.3%")
        curves_in_range += [lower, upper]
    if not view.flagged(SERIOUS) and view.has_values("fit_chi2"):
        _draw_fitted_erf(ax, view)

    is_shown = style.is_radius_shown(view)
    style.fit_y_range(ax, *(curve[is_shown] for curve in curves_in_range))


def _draw_fitted_erf(ax: Axes, view: StoreView) -> None:
    """Draw the erf that was fitted to one inversion's profile, over the window of the fit."""
    # A linear method's width_fit is deconvolved, and the curve that fits its profile is wider.
    width_name = (
        "width_before_deconvolution" if view.has_values("width_before_deconvolution") else "width_fit"
    )
    parameters = [
        float(view[name]) for name in ("omega0_fit", "omega1_fit", "r_c_fit", width_name, "alpha_fit")
    ]
    omega0, omega1, r_c, width, alpha = parameters
    erf = ErfProfile(omega0, omega1, r_c, width, alpha, view.fit_slope)

    radius = np.linspace(*view.fit_window, ERF_POINTS)
    ax.plot(radius, erf(radius), "--", color=RED, lw=1.3, label=f"erf fit to {view.method}", zorder=4)


def _draw_simulated_profiles(ax: Axes, view: StoreView) -> None:
    """Draw a true profile, and the median, 68.3% range and a few examples of its inversions.

    ``view`` holds the Monte-Carlo realizations of one true profile and one setting.
    """
    radius = view["radius"]
    truth = view["omega_true"]
    profiles = view.samples("omega")
    lower, upper = np.quantile(profiles, CENTRAL_QUANTILES, axis=0)

    ax.plot(radius, truth, color="black", lw=1, label="truth", zorder=4)
    ax.plot(radius, np.median(profiles, axis=0), color=BLUE, lw=1.8, label=f"{view.method}, median", zorder=3)
    ax.fill_between(radius, lower, upper, color=BLUE, alpha=0.22, lw=0, label=f"{view.method}, 68.3% range")
    examples = ax.plot(radius, profiles[:EXAMPLE_PROFILES].T, color=BLUE, lw=0.4, alpha=0.6)
    examples[0].set_label("single realizations")

    curves_in_range = [lower, upper, truth]
    if view.has_values("tikhonov_omega"):
        tikhonov = np.median(view.samples("tikhonov_omega"), axis=0)
        ax.plot(radius, tikhonov, "--", color=RED, lw=1.3, label="Tikhonov, median", zorder=3)
        curves_in_range.append(tikhonov)

    is_shown = style.is_radius_shown(view)
    style.fit_y_range(ax, *(curve[is_shown] for curve in curves_in_range), margin=0.15)


def profile_bias(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the bias of the inverted profile against radius, for up to three strategies for choosing λ̄.

    Lines are the mean of the inverted profile minus the true one, and bands hold the central 68.3% of the
    realizations. The store must be a cube that keeps its profiles.
    """
    view = StoreView.select(store, "cube", keep={"lambda_strategy": 3, "realization": MAX_PROFILES})
    _require_profiles(view)
    ax = style.single_panel(ax)
    radius = view["radius"]
    is_shown = style.is_radius_shown(view)

    ax.axhline(0, color="black", lw=0.6)
    curves_in_range = []
    for cell, colour, dashes in style.with_line_styles(view.along("lambda_strategy")):
        errors = cell.samples("omega") - cell["omega_true"]
        if not len(errors):  # this strategy is not computed yet
            continue
        bias = errors.mean(axis=0)
        lower, upper = np.quantile(errors, CENTRAL_QUANTILES, axis=0)
        ax.plot(radius, bias, color=colour, ls=dashes, label=_strategy_label(cell))
        ax.fill_between(radius, lower, upper, color=colour, alpha=0.15, lw=0)
        curves_in_range += [lower[is_shown], upper[is_shown], bias[is_shown]]

    style.fit_y_range(ax, *curves_in_range)
    style.set_radius_axis(ax, view, axis_label("inferred − true", view, "omega"))
    return style.finish(ax, view, legend_columns=3)


def averaging_kernels(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the averaging kernels of the linear inversion (Tikhonov's or SOLA's) against radius.

    An inversion gives them at four target radii. A cube gives the one at the true centre r_c, for up to
    four strategies for choosing λ̄.
    """
    view = StoreView.select(store, "cube", "inversion", variable="averaging_kernel")
    if view.is_cube:
        view = StoreView.select(store, "cube", keep={"lambda_strategy": 4}, variable="averaging_kernel")
        kernels = {_strategy_label(cell): cell["averaging_kernel"] for cell in view.along("lambda_strategy")}
        target_radii = np.full(len(kernels), float(view["r_c"]))
    else:
        radius = view["radius"]
        low, high = view.fit_window
        indices = nearest_indices(radius, low + (high - low) * KERNEL_FRACTIONS)
        kernels = {f"r = {radius[index]:.3g}": view["averaging_kernel"][index] for index in indices}
        target_radii = radius[indices]

    ax = style.single_panel(ax)
    ax.axhline(0, color="black", lw=0.6)
    for (name, colour, dashes), target in zip(style.with_line_styles(kernels), target_radii, strict=False):
        ax.plot(view["x"], kernels[name], color=colour, ls=dashes, lw=1.3, label=name)
        ax.axvline(target, color=GREY, lw=0.5, ls=":")
    style.set_radius_axis(ax, view, axis_label("averaging kernel", view, "averaging_kernel"))
    return style.finish(ax, view)


def _require_profiles(view: StoreView) -> None:
    """Raise NotDrawable if the store has kept only the fitted parameters, and not the inverted profiles."""
    if "omega" not in view:
        advice = "run it again into a new store, with the key `output.profiles=true`"
        raise NotDrawable(view.data, "it keeps no profiles", advice)


def _strategy_label(cell: StoreView) -> str:
    """The legend's label for the rule, such as GCV, that chose the smoothing weight λ̄ in ``cell``.

    ``cell`` holds the results of one method and rule. A method that has no λ̄ gives its own name.
    """
    if cell.has_values("lambda_value"):
        return f"{style.LAMBDA}: {style.strategy_name(cell)}"
    return cell.method
