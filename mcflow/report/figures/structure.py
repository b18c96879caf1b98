"""Figures of an inversion for the structure, and of the study of the peak."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.selection import is_setting
from mcflow.analysis.structure.comparison import compare_estimators, is_peak_study
from mcflow.common.flags import Flag
from mcflow.report.figures import style as c
from mcflow.report.figures.view import NotDrawable, View
from mcflow.store.opening import Store, opened

SYMBOLS = {"sound_speed": r"$\delta c^2/c^2$", "density": r"$\delta\rho/\rho$"}
RADIUS = r"$r/R_\odot$"
#: The profiles set their axes' range between these radii, and the kernels are drawn at these.
SEEN, TARGETS = (0.1, 0.95), (0.3, 0.5, 0.675, 0.8, 0.9)


def structure_profiles(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """δc²/c² and δρ/ρ with their errors, and under each other choice."""
    view = View.of(store, "structure")
    figure, axes = c.panels(figure, 2, 1, 6.2, width=c.PAGE)
    r = view["radius"]
    seen = (r > SEEN[0]) & (r < SEEN[1])
    for ax, (name, symbol) in zip(axes.flat, SYMBOLS.items(), strict=True):
        value, error = view[f"{name}_difference"], np.zeros(len(r))
        if f"{name}_difference_error" in view:
            error = view[f"{name}_difference_error"]
            ax.fill_between(r, value - error, value + error, color=c.SKY, alpha=0.4, lw=0, label="error")
        for i, other in enumerate(view[f"{name}_difference_by_choice"][1:]):
            ax.plot(r, other, color=c.GREY, lw=0.5, label=None if i else "other choices")
        ax.plot(r, value, color=c.BLUE, lw=1.6, label="Sun less model")
        ax.axhline(0, color="black", lw=0.5)
        ax.axvline(float(view["convection_base"]), color="black", lw=0.8, ls=":", label="model's base")
        ax.set(xlim=(0, 1), ylabel=symbol)
        c.frame(ax, (value - error)[seen], (value + error)[seen])
    axes[-1, 0].set_xlabel(RADIUS)
    return c.finish_panels(figure, axes, view, ncols=4)


def structure_kernels(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The averaging and the cross-term kernels of both functions, at some radii."""
    view = View.of(store, "structure")
    figure, axes = c.panels(figure, 2, 2, 5.4)
    x, rows = view["x"], [int(np.abs(view["radius"] - each).argmin()) for each in TARGETS]
    for column, (name, symbol) in zip(axes.T, SYMBOLS.items(), strict=True):
        column[0].set_title(symbol)
        for ax, kind in zip(column, ("averaging", "cross_term"), strict=True):
            kernels = view[f"{name}_{kind}_kernel"][rows]
            for kernel, radius, colour in zip(kernels, view["radius"][rows], c.COLOURS, strict=False):
                ax.plot(x, kernel, color=colour, lw=1, label=f"at {radius:.2f}")
            ax.set(xlim=(0, 1), ylabel=f"{kind.replace('_', '-')} kernel")
            c.frame(ax, kernels[:, x < SEEN[1]])
        column[-1].set_xlabel(RADIUS)
    return c.finish_panels(figure, axes, view, ncols=len(TARGETS))


def structure_residuals(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The differences of frequency, and what the inversion leaves of them, against frequency."""
    view = View.of(store, "structure")
    figure, axes = c.panels(figure, 2, 1, 5.6, width=c.PAGE)
    (before, after), nu, residual = axes[:, 0], view["frequency"], view["residual"]
    used, difference = np.isfinite(residual), view["frequency_difference"]
    dots = {"marker": ".", "ms": 2.5, "ls": "", "rasterized": True}
    for chosen, colour, words in (
        (used, c.BLUE, "inverted"),
        (~used & ~view["outlier"], c.ORANGE, "f modes, and those above the cut"),
    ):
        if np.isfinite(difference[chosen]).any():
            before.plot(nu[chosen], difference[chosen], color=colour, label=words, **dots)
    if view["outlier"].any():
        before.plot(nu[view["outlier"]], difference[view["outlier"]], "x", color=c.RED, label="clipped")
    after.plot(nu, residual, color=c.BLUE, **dots)
    bins = np.array_split(np.flatnonzero(used)[np.argsort(nu[used])], min(25, used.sum() // 10))
    means, errors = np.transpose(
        [(residual[each].mean(), residual[each].std() / len(each) ** 0.5) for each in bins]
    )
    after.errorbar(
        [nu[each].mean() for each in bins], means, errors, fmt="o", ms=3, color="black", label="means"
    )
    after.axhline(0, color="black", lw=0.5)
    before.set_ylabel("observed less model [µHz]")
    after.set(xlabel="frequency [µHz]", ylabel="residual over its error")
    return c.finish_panels(figure, axes, view, ncols=4, markerscale=2)


def ledoux_discriminant(store: Store, *, ax: Axes | None = None) -> Figure:
    """The Ledoux discriminant near the base of the convection zone, where it has its edge."""
    view, ax = View.of(store, "structure"), c.one_panel(ax, 4.4)
    r = view["layer_radius"]
    ax.plot(r, view["ledoux_model"], color="black", lw=1, label="model")
    ax.plot(r, view["ledoux_inverted"], color=c.GREEN, lw=1, ls="--", label="model plus profiles")
    if "ledoux_fit" in view and not view.flagged(Flag.BASE_UNDETERMINED):
        ax.fill_between(r, view["ledoux_lower"], view["ledoux_upper"], color=c.SKY, alpha=0.4, lw=0)
        ax.plot(r, view["ledoux_fit"], color=c.BLUE, lw=1.6, label="fitted base and mixing")
        base = float(view["r_cz_fit"])
        ax.axvline(base, color=c.RED, lw=0.8, label=r"$r_\mathrm{cz}$")
        if "r_cz_error" in view:
            ax.axvspan(base - view["r_cz_error"], base + view["r_cz_error"], color=c.RED, alpha=0.15, lw=0)
    ax.set(xlim=(0.6, 0.76), xlabel=RADIUS, ylabel="Ledoux discriminant $A$")
    c.frame(ax, view["ledoux_model"][r > 0.6], view["ledoux_inverted"][r > 0.6], margin=0.15)
    return c.finish(ax, view)


def peak_widths(store: Store, *, ax: Axes | None = None) -> Figure:
    """The fitted width of the peak against the true one, for each estimator at its best setting."""
    cube = opened(store)
    if not is_peak_study(cube):
        raise NotDrawable(cube, "this figure needs a cube from `mcflow run sound-speed`")
    keep = {str(dim): size for dim, size in cube.status.sizes.items() if is_setting(dim) or dim == "width"}
    view, ax = View.of(cube, "cube", keep=keep), c.one_panel(ax, 4.4)
    compared = compare_estimators(view.data)
    width = compared.width.values
    for i, name in enumerate(compared.estimator.values):
        one, at = compared.isel(estimator=i), width + 0.01 * (i - 1) * width.max()
        ax.vlines(at, one.lower, one.upper, color=c.COLOURS[i])
        ax.plot(at, one["mean"], c.MARKERS[i], ms=4, color=c.COLOURS[i], label=name)
    ax.axline((0, 0), slope=1, color=c.GREY, ls="--", lw=0.8)
    ax.set(xlabel=c.labelled("true width", view, "width"), ylabel=c.labelled("fitted width", view, "width"))
    return c.finish(ax, view, columns=3)
