"""Figures for judging δ, λ̄ and ARTUR's convergence."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.report.figures import style as c
from mcflow.report.figures.view import View
from mcflow.store.opening import Store

MOST_DELTAS = 40
TACHOCLINE_CHI2 = "χ² per mode turning at 0.6–0.8"


def delta_indicators(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The aids for choosing δ: the gain from the fit's slope, the change from Tikhonov, and χ²."""
    view = View.of(store, "inversion", keep={"delta": MOST_DELTAS})
    view.need_several("delta")
    view.need("slope_gain")
    figure, axes = c.panels(figure, 1, 3, 3.3)
    (gain, change, misfit), delta = axes[0], view["delta"]
    gain.plot(delta, view["slope_gain"], "o-", ms=3, color="black")
    gain.set_ylabel(c.labelled("gain from the slope", view, "slope_gain"))
    change.plot(delta, view["change_inside"], "o-", ms=3, color=c.BLUE, label="steep zones")
    change.plot(delta, view["change_outside"], "^--", ms=3, color=c.RED, label="elsewhere")
    change.set_ylabel(c.labelled("change from Tikhonov", view, "change_inside"))
    if np.isfinite(view["tachocline_chi2"]).any():
        misfit.plot(delta, view["tachocline_chi2"], "o-", ms=3, color="black")
        misfit.axhline(float(view["tikhonov_tachocline_chi2"]), color=c.GREY, ls=":", label="Tikhonov")
        misfit.set_ylabel(TACHOCLINE_CHI2)
    else:
        misfit.plot(delta, view["reduced_chi2"], "o-", ms=3, color="black")
        misfit.set_ylabel("reduced χ² of all data")
    misfit.ticklabel_format(axis="y", useOffset=False)
    _against_delta(axes, view)
    return c.finish_panels(figure, axes, view)


def delta_parameters(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The parameters against δ: an inversion's with and without a slope, or a cube's with the truth."""
    view = View.of(store, "cube", "inversion", keep={"delta": MOST_DELTAS, "width": 3})
    view.need_several("delta")
    view.need("lambda_value" if view.is_cube else "width_by_slope")
    sloped = view.fit["slope"] != "none" or not view.is_cube
    names = ["omega0", "omega1", *["alpha"] * sloped, "r_c", "width"]
    figure, axes = c.panels(figure, 2, 3 if sloped else 2, 5.2)
    for ax, name in zip(axes.flat, names, strict=False):
        (_simulated_parameter if view.is_cube else _observed_parameter)(ax, view, name)
        ax.set_ylabel(c.labelled(c.SYMBOLS.get(name, name), view, f"{name}_fit"))
        ax.ticklabel_format(axis="y", useOffset=False)
    _against_delta(axes, view)
    if sloped:
        axes[1, 2].set_visible(False)
        axes[0, 2].tick_params(labelbottom=True)
        axes[0, 2].set_xlabel(axes[1, 0].get_xlabel())
    return c.finish_panels(figure, axes, view)


def _observed_parameter(ax: Axes, view: View, name: str) -> None:
    fits = {str(one["slope"]): one for one in view.each("slope")}
    sloped = next((slope for slope in (view.fit["slope"], *fits) if slope != "none" and slope in fits), "")
    styles = {"none": ("no slope", c.BLUE, "o--"), sloped: (f"slope {sloped}", c.RED, "^-")}
    for slope, (words, colour, form) in styles.items():
        if slope in fits and (name, slope) != ("alpha", "none"):
            one = fits[slope]
            ax.plot(
                view["delta"], one[f"{name}_by_slope"], form, ms=3.5, color=colour, label=f"ARTUR, {words}"
            )
            first = float(one[f"tikhonov_{name}_by_slope"])
            ax.axhline(first, color=colour, ls=form[1:], lw=0.6, label=f"Tikhonov, {words}")
    if (doubtful := view.flagged(SERIOUS)).any():
        ax.plot(view["delta"][doubtful], view[f"{name}_fit"][doubtful], "kx", label="with a serious flag")


def _simulated_parameter(ax: Axes, view: View, name: str) -> None:
    for place, (one, colour, marker) in enumerate(
        zip(view.each("width"), c.COLOURS, c.MARKERS, strict=False)
    ):
        delta = view["delta"] * (view["delta"][-1] / view["delta"][0]) ** (
            0.012 * (place - (view.count("width") - 1) / 2)
        )
        summary, words = one.summary(name), f"true width {text(one['width'])}" if "width" in one else "median"
        ax.plot(delta, summary["median"], marker=marker, ms=3.5, color=colour, label=words)
        ax.vlines(delta, summary.lower, summary.upper, color=colour, lw=0.9)
        ax.plot(view["delta"], summary.true, ":", color="black", lw=1, label="truth")


def _against_delta(axes: np.ndarray, view: View) -> None:
    for ax in axes[-1]:
        ax.set_xlabel(c.labelled("δ", view, "delta"))
    c.log_x(axes[0, 0])
    if view.count("delta") <= 3:
        axes[0, 0].set_xticks(view["delta"], [f"{delta:g}" for delta in view["delta"]])


def convergence(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """An inversion's fitted width and χ² at each step of ARTUR."""
    view = View.of(store, "inversion", about="width_by_step")
    figure, axes = c.panels(figure, 2, 1, 4.6)
    top, bottom = axes[:, 0]
    solar = np.isfinite(view["tachocline_chi2"])
    misfit = "tachocline_chi2" if solar else "chi2"
    for ax, name, result in ((top, "width", "width_fit"), (bottom, misfit, misfit)):
        ax.plot(
            view["step"], view[f"{name}_by_step"], "o-", ms=2.5, lw=1, color=c.BLUE, label="ARTUR's steps"
        )
        ax.axhline(float(view[result]), color=c.GREY, ls=":", label="stored result")
    top.set(ylabel=c.labelled("fitted width", view, "width_fit"), ylim=(0, 1.08 * top.get_ylim()[1]))
    bottom.set(xlabel="step", ylabel="χ² per mode\nturning at 0.6–0.8" if solar else "χ² of all data")
    bottom.ticklabel_format(axis="y", useOffset=False)
    c.log_x(bottom)
    return c.finish_panels(figure, axes, view)


def lambda_choice(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """An inversion's curve for each criterion with the λ̄ used, or the distribution of a cube's λ̄."""
    view = View.of(store, "cube", "inversion", keep={"lambda_strategy": 4}, about="tikhonov_width_fit")
    view.need("lambda_value" if view.is_cube else "lambda_score")
    draw = _lambda_histograms if view.is_cube else _lambda_curves
    figure, axes = draw(figure, view)
    for ax in axes[-1]:
        ax.set_xlabel(c.labelled(c.LAMBDA, view, "lambda_value"))
    c.log_x(axes[0, 0])
    return c.finish_panels(figure, axes, view)


def _lambda_histograms(figure: FigureBase | None, view: View) -> tuple[FigureBase, np.ndarray]:
    figure, axes = c.panels(figure, 1, 1, 3.7)
    samples = {
        text(one["lambda_strategy"]): one.samples("lambda_value") for one in view.each("lambda_strategy")
    }
    pooled = np.concatenate(list(samples.values()))
    edges = np.geomspace(pooled.min() / 1.2, pooled.max() * 1.2, 61)
    for (name, values), colour, dashes in zip(samples.items(), c.COLOURS, c.DASHES, strict=False):
        counts = np.histogram(values, edges)[0]
        axes[0, 0].stairs(counts, edges, color=colour, ls=dashes, lw=1.3, label=c.plain(name))
    axes[0, 0].set(ylabel="realizations", yscale="log", ylim=(0.7, 2 * max(10, view.count("realization"))))
    return figure, axes


def _lambda_curves(figure: FigureBase | None, view: View) -> tuple[FigureBase, np.ndarray]:
    figure, axes = c.panels(figure, 2, 2, 5)
    trial = view["lambda_trial"]
    likeliest = trial[view["lambda_score"][view["criterion"] == "reml"].argmin(axis=-1)].max(initial=0)
    for ax, one in zip(axes.flat, view.each("criterion"), strict=False):
        score, criterion = one["lambda_score"], str(one["criterion"])
        best = score.argmin()
        if criterion == "lcurve":
            curve, words = -score, "curvature of the L-curve"
        elif criterion == "discrepancy":
            curve, words = np.sqrt(score), "|χ² − number of data|"
            ax.set_yscale("log")
        else:
            curve, words = score / (score[best] or 1), f"{criterion.upper()} score / least"
            ax.ticklabel_format(axis="y", useOffset=False)
            # The score soars at large λ̄, and would flatten the minimum.
            c.frame(ax, curve[trial <= 4 * max(trial[best], likeliest)])
        ax.plot(trial, curve, color="black", lw=1.2)
        ax.plot(trial[best], curve[best], "ko", ms=5, mfc="white", label="the criterion's choice")
        for used, colour, dashes in zip(view.each("lambda_strategy"), c.COLOURS, c.DASHES, strict=False):
            name = f"used: {c.plain(text(used['lambda_strategy']))}"
            ax.axvline(float(used["lambda_value"]), color=colour, ls=dashes, lw=1, label=name)
        ax.set_ylabel(words)
    return figure, axes
