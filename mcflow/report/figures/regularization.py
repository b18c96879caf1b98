"""Figures for judging the regularization: ARTUR's threshold δ, and the strength of the smoothing, λ̄."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.report.figures import style
from mcflow.report.figures.style import BLUE, GREY, RED, axis_label
from mcflow.report.figures.view import StoreView
from mcflow.store.opening import Store

MAX_DELTAS = 40
#: Series are set apart sideways by this fraction of the logarithmic axis of δ.
SERIES_OFFSET = 0.012
HISTOGRAM_BINS = 60


def delta_indicators(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot three indicators for choosing ARTUR's threshold δ, as in Fig. 7 of Corbard et al. (1999).

    They are how much a slope improves the erf fit, how far the profile has moved from Tikhonov's, and χ².
    The store must be an inversion with several δ.
    """
    view = StoreView.select(store, "inversion", keep={"delta": MAX_DELTAS})
    view.require_several("delta")
    view.require("slope_gain")
    figure, axes = style.panel_grid(figure, 1, 3, height=3.3)
    gain_ax, change_ax, chi2_ax = axes[0]
    delta = view["delta"]

    gain_ax.plot(delta, view["slope_gain"], "o-", ms=3, color="black")
    gain_ax.set_ylabel(axis_label("gain from the slope", view, "slope_gain"))

    change_ax.plot(delta, view["change_inside"], "o-", ms=3, color=BLUE, label="steep zones")
    change_ax.plot(delta, view["change_outside"], "^--", ms=3, color=RED, label="elsewhere")
    change_ax.set_ylabel(axis_label("change from Tikhonov", view, "change_inside"))

    # Use the χ² of the modes that turn near the tachocline, if the data are modes.
    if np.isfinite(view["tachocline_chi2"]).any():
        chi2_ax.plot(delta, view["tachocline_chi2"], "o-", ms=3, color="black")
        chi2_ax.axhline(float(view["tikhonov_tachocline_chi2"]), color=GREY, ls=":", label="Tikhonov")
        chi2_ax.set_ylabel("χ² per mode turning at 0.6–0.8")
    else:
        chi2_ax.plot(delta, view["reduced_chi2"], "o-", ms=3, color="black")
        chi2_ax.set_ylabel("reduced χ² of all data")
    chi2_ax.ticklabel_format(axis="y", useOffset=False)

    _set_delta_axis(axes, view)
    return style.finish_grid(figure, axes, view)


def delta_parameters(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot each parameter of the erf fit against ARTUR's threshold δ.

    An inversion shows the fits with and without a slope. A cube shows the median and central 68.3% of the
    realizations, beside the truth, for up to three true widths. The store must have several δ.
    """
    view = StoreView.select(store, "cube", "inversion", keep={"delta": MAX_DELTAS, "width": 3})
    view.require_several("delta")
    view.require("lambda_value" if view.is_cube else "width_by_slope")

    # An inversion always stores fits with a slope, whose size is alpha.
    has_slope = view.fit_slope != "none" or not view.is_cube
    names = ["omega0", "omega1", "r_c", "width"]
    if has_slope:
        names.insert(2, "alpha")

    figure, axes = style.panel_grid(figure, 2, 3 if has_slope else 2, height=5.2)
    for ax, name in zip(axes.flat, names, strict=False):
        if view.is_cube:
            _draw_simulated_parameter(ax, view, name)
        else:
            _draw_observed_parameter(ax, view, name)
        ax.set_ylabel(axis_label(style.PARAMETER_SYMBOLS.get(name, name), view, f"{name}_fit"))
        ax.ticklabel_format(axis="y", useOffset=False)
    _set_delta_axis(axes, view)

    # Five parameters leave the sixth panel empty, so the one above it takes over the labels of δ.
    if has_slope:
        axes[1, 2].set_visible(False)
        axes[0, 2].tick_params(labelbottom=True)
        axes[0, 2].set_xlabel(axes[1, 0].get_xlabel())
    return style.finish_grid(figure, axes, view)


def _draw_observed_parameter(ax: Axes, view: StoreView, name: str) -> None:
    """Draw the erf fit's parameter ``name``, such as "width", against ARTUR's threshold δ.

    ``view`` holds inversions of observed data. The fits without and with a linear slope get a curve each, and
    results with a serious flag get a cross.
    """
    fits_by_slope = {str(fit["slope"]): fit for fit in view.along("slope")}
    if "none" in fits_by_slope and name != "alpha":
        _draw_fit_against_delta(ax, fits_by_slope["none"], name, "no slope", BLUE, "o", "--")

    # Of the kinds of slope, show the workflow's own if it has one, and else the first.
    slopes = [slope for slope in fits_by_slope if slope != "none"]
    if slopes:
        slope = view.fit_slope if view.fit_slope in slopes else slopes[0]
        _draw_fit_against_delta(ax, fits_by_slope[slope], name, f"slope {slope}", RED, "^", "-")

    is_flagged = view.flagged(SERIOUS)
    if is_flagged.any():
        ax.plot(view["delta"][is_flagged], view[f"{name}_fit"][is_flagged], "kx", label="with a serious flag")


def _draw_fit_against_delta(
    ax: Axes, fit: StoreView, name: str, label: str, colour: str, marker: str, dashes: str
) -> None:
    """Draw the erf fit's parameter ``name`` against ARTUR's threshold δ, with Tikhonov's as a line.

    ``fit`` holds the fits with one form of the erf's linear term, such as none. ``label`` names that form in
    the legend.
    """
    artur = fit[f"{name}_by_slope"]
    tikhonov = float(fit[f"tikhonov_{name}_by_slope"])
    ax.plot(fit["delta"], artur, marker=marker, ls=dashes, ms=3.5, color=colour, label=f"ARTUR, {label}")
    ax.axhline(tikhonov, color=colour, ls=dashes, lw=0.6, label=f"Tikhonov, {label}")


def _draw_simulated_parameter(ax: Axes, view: StoreView, name: str) -> None:
    """Draw the erf fit's parameter ``name``, such as "r_c", against ARTUR's threshold δ.

    ``view`` holds simulations. Each true width gets the median and 68.3% range of its realizations, and a
    dotted line at the truth.
    """
    delta = view["delta"]
    middle_index = (view.size("width") - 1) / 2
    for index, (cell, colour, marker) in enumerate(style.with_marker_styles(view.along("width"))):
        x = delta * (delta[-1] / delta[0]) ** (SERIES_OFFSET * (index - middle_index))
        summary = cell.summary(name)
        label = f"true width {text(cell['width'])}" if "width" in cell else "median"
        ax.plot(x, summary["median"], marker=marker, ms=3.5, color=colour, label=label)
        ax.vlines(x, summary.lower, summary.upper, color=colour, lw=0.9)
        ax.plot(delta, summary.true, ":", color="black", lw=1, label="truth")


def _set_delta_axis(axes: np.ndarray, view: StoreView) -> None:
    """Give a grid of ``axes`` a shared logarithmic x axis for ARTUR's edge threshold δ.

    If the results in ``view`` have up to three values of δ, each gets a tick.
    """
    for ax in axes[-1]:
        ax.set_xlabel(axis_label("δ", view, "delta"))
    style.set_log_x(axes[0, 0])
    if view.size("delta") <= 3:
        axes[0, 0].set_xticks(view["delta"], [f"{delta:g}" for delta in view["delta"]])


def lambda_choice(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot how the strength of the smoothing, λ̄, was chosen.

    An inversion shows four criteria against λ̄ (GCV, the L-curve, REML and the discrepancy principle), and
    marks the λ̄ that was used. A cube shows a histogram of λ̄ over the realizations, for each strategy.
    """
    view = StoreView.select(
        store, "cube", "inversion", keep={"lambda_strategy": 4}, variable="tikhonov_width_fit"
    )
    if view.is_cube:
        view.require("lambda_value")
        figure, axes = style.panel_grid(figure, 1, 1, height=3.7)
        _draw_lambda_histograms(axes[0, 0], view)
    else:
        view.require("lambda_score")
        figure, axes = style.panel_grid(figure, 2, 2, height=5)
        _draw_criteria(axes, view)

    for ax in axes[-1]:
        ax.set_xlabel(axis_label(style.LAMBDA, view, "lambda_value"))
    style.set_log_x(axes[0, 0])
    return style.finish_grid(figure, axes, view)


def _draw_lambda_histograms(ax: Axes, view: StoreView) -> None:
    """Draw histograms of the smoothing weight λ̄ over the Monte-Carlo realizations in ``view``.

    There is one for each rule that chooses λ̄, such as GCV.
    """
    samples_by_strategy = {
        style.strategy_name(cell): cell.samples("lambda_value") for cell in view.along("lambda_strategy")
    }
    pooled = np.concatenate(list(samples_by_strategy.values()))
    edges = np.geomspace(pooled.min() / 1.2, pooled.max() * 1.2, HISTOGRAM_BINS + 1)

    for strategy, colour, dashes in style.with_line_styles(samples_by_strategy):
        counts, _ = np.histogram(samples_by_strategy[strategy], edges)
        ax.stairs(counts, edges, color=colour, ls=dashes, lw=1.3, label=strategy)

    # Start under 1, so that a single realization shows.
    ax.set(ylabel="realizations", yscale="log", ylim=(0.7, 2 * max(10, view.size("realization"))))


def _draw_criteria(axes: np.ndarray, view: StoreView) -> None:
    """Draw each criterion for the smoothing weight λ̄, such as GCV, against λ̄ in its own panel.

    ``view`` holds an inversion of observed data. Vertical lines mark the λ̄ that it used.
    """
    # A selection may have left REML out, and then its λ̄ counts as 0.
    reml_scores = view["lambda_score"][view["criterion"] == "reml"]
    reml_lambda = view["lambda_trial"][reml_scores.argmin(axis=-1)].max(initial=0)

    for ax, criterion in zip(axes.flat, view.along("criterion"), strict=False):
        _draw_criterion(ax, criterion, reml_lambda)
        for cell, colour, dashes in style.with_line_styles(view.along("lambda_strategy")):
            label = f"used: {style.strategy_name(cell)}"
            ax.axvline(float(cell["lambda_value"]), color=colour, ls=dashes, lw=1, label=label)


def _draw_criterion(ax: Axes, criterion: StoreView, reml_lambda: float) -> None:
    """Draw the score of one rule for choosing the smoothing weight λ̄, and circle its choice.

    ``criterion`` holds that rule's score at each trial λ̄. The y range of a GCV or REML curve is set to show
    it up to four times the greater of its own choice and ``reml_lambda``, REML's.
    """
    name = str(criterion["criterion"])
    trial_lambda = criterion["lambda_trial"]
    score = criterion["lambda_score"]  # every criterion is stored as a score to be minimised
    best = score.argmin()

    if name == "lcurve":
        curve = -score
        ax.set_ylabel("curvature of the L-curve")
    elif name == "discrepancy":
        curve = np.sqrt(score)
        ax.set(ylabel="|χ² − number of data|", yscale="log")
    else:
        curve = score / (score[best] or 1)
        ax.set_ylabel(f"{name.upper()} score / its minimum")
        ax.ticklabel_format(axis="y", useOffset=False)
        # The score soars at large λ̄, and would flatten the minimum.
        style.fit_y_range(ax, curve[trial_lambda <= 4 * max(trial_lambda[best], reml_lambda)])

    ax.plot(trial_lambda, curve, color="black", lw=1.2)
    ax.plot(trial_lambda[best], curve[best], "ko", ms=5, mfc="white", label="the criterion's choice")
