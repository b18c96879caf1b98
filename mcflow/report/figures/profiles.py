"""Figures against radius."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import LogLocator

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.common.flags import OUTLIER
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.report.figures import style as c
from mcflow.report.figures.view import MOST_PROFILES, NotDrawable, View
from mcflow.store.opening import Store

#: So many of a cube's profiles are drawn one by one.
EXAMPLES = 5
CENTRAL = (0.1585, 0.8415)
#: Residuals are averaged over at most this many groups of modes, of at least so many each.
GROUPS, LEAST_IN_GROUP = 20, 10


def profile(store: Store, *, ax: Axes | None = None) -> Figure:
    """The profile, and ARTUR's beside Tikhonov's: with errors and the erf fit, or with a cube's truth."""
    view = View.of(store, "cube", "inversion", keep={"realization": MOST_PROFILES})
    _need_profiles(view)
    ax = c.one_panel(ax, 4.2)
    (_simulated_profile if view.is_cube else _observed_profile)(ax, view)
    _against_radius(ax, view, c.labelled(c.profile_symbol(view), view, "omega"))
    return c.finish(ax, view)


def _observed_profile(ax: Axes, view: View) -> None:
    r, edges = view["radius"], []
    if view.has("tikhonov_sigma"):
        first, sigma = view["tikhonov_omega"], view["tikhonov_sigma"]
        ax.errorbar(r, first, sigma, fmt=".", ms=3, lw=0.6, color=c.GREY, label="Tikhonov ± 1σ")
        edges = [first - sigma, first + sigma]
    if view.has("omega_sigma"):
        ax.errorbar(
            r, view["omega"], view["omega_sigma"], fmt="none", lw=0.6, color=c.GREY, label="formal ± 1σ"
        )
    ax.plot(r, view["omega"], color=c.BLUE, lw=1.8, label=view.method, zorder=3)
    band = [view[name] for name in ("omega_lower", "omega_upper") if name in view]
    if band and np.isfinite(band).any():
        ax.fill_between(r, band[0], band[1], color=c.BLUE, alpha=0.22, lw=0, label="Monte-Carlo band, 68.3%")
    if not view.flagged(SERIOUS) and view.has("fit_chi2"):
        omega0, omega1, r_c, width, alpha = (float(view[f"{name}_fit"]) for name in PARAMETERS)
        width = float(view["width_before_deconvolution"]) if view.has("width_before_deconvolution") else width
        erf = ErfProfile(omega0, omega1, r_c, width, alpha, view.fit["slope"])
        low, high = view.fit["window"]
        fine = np.linspace(low, high, 801)
        ax.plot(fine, erf(fine), "--", color=c.RED, lw=1.3, label=f"erf fit to {view.method}", zorder=4)
    c.frame(ax, *(curve[_shown(view)] for curve in (*edges, view["omega"], *band)))


def _simulated_profile(ax: Axes, view: View) -> None:
    r, profiles, truth = view["radius"], view.samples("omega"), view["omega_true"]
    low, high = np.quantile(profiles, CENTRAL, axis=0)
    ax.plot(r, truth, color="black", lw=1, label="truth", zorder=4)
    ax.plot(r, np.median(profiles, axis=0), color=c.BLUE, lw=1.8, label=f"{view.method}, median", zorder=3)
    ax.fill_between(r, low, high, color=c.BLUE, alpha=0.22, lw=0, label=f"{view.method}, 68.3% range")
    ax.plot(r, profiles[:EXAMPLES].T, color=c.BLUE, lw=0.4, alpha=0.6)[0].set_label("single realizations")
    first = truth
    if view.has("tikhonov_omega"):
        first = np.median(view.samples("tikhonov_omega"), axis=0)
        ax.plot(r, first, "--", color=c.RED, lw=1.3, label="Tikhonov, median", zorder=3)
    c.frame(ax, *(curve[_shown(view)] for curve in (low, high, truth, first)), margin=0.15)


def profile_bias(store: Store, *, ax: Axes | None = None) -> Figure:
    """A cube's mean profile less the truth, with the 68.3% range, for each λ̄ strategy."""
    view = View.of(store, "cube", keep={"lambda_strategy": 3, "realization": MOST_PROFILES})
    _need_profiles(view)
    ax, r, edges = c.one_panel(ax), view["radius"], []
    ax.axhline(0, color="black", lw=0.6)
    for one, colour, dashes in zip(view.each("lambda_strategy"), c.COLOURS, c.DASHES, strict=False):
        if len(misses := one.samples("omega") - one["omega_true"]):
            low, high = np.quantile(misses, CENTRAL, axis=0)
            ax.plot(r, misses.mean(axis=0), color=colour, ls=dashes, label=_strategy(one))
            ax.fill_between(r, low, high, color=colour, alpha=0.15, lw=0)
            edges += [curve[_shown(view)] for curve in (low, high, misses.mean(axis=0))]
    c.frame(ax, *edges)
    _against_radius(ax, view, c.labelled("inferred − true", view, "omega"))
    return c.finish(ax, view, columns=3)


def artur_steps(store: Store, *, ax: Axes | None = None) -> Figure:
    """An inversion's profile at each step of ARTUR, inside the fit's window."""
    view = View.of(store, "inversion", about="omega_by_step")
    ax, r, path = c.one_panel(ax), view["radius"], view["omega_by_step"]
    taken = np.isfinite(path).all(axis=1)
    path, steps = path[taken], view["step"][taken]
    curves = [np.column_stack([r, omega]) for omega in path]
    lines = LineCollection(curves, array=steps, cmap="viridis", norm=LogNorm(1, max(steps[-1], 2)), lw=0.7)
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label="step", ticks=LogLocator(subs=(1, 3)), format="%g")
    ax.plot(r, path[0], "--", color="black", lw=1.2, label="first step (Tikhonov)")
    ax.plot(r, path[-1], color=c.RED, lw=1.4, label="last step")
    low, high = view.fit["window"]
    c.frame(ax, path[:, (r >= low) & (r <= high)])
    _against_radius(ax, view, c.labelled(c.profile_symbol(view), view, "omega"))
    ax.set_xlim(low, high)
    return c.finish(ax, view)


def gradient(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The gradient of an inversion's first step, and the second step's weights for up to three δ."""
    view = View.of(store, "inversion", keep={"delta": 3}, about="weight")
    figure, axes = c.panels(figure, 2, 1, 4.6)
    (top, bottom), r = axes[:, 0], view["midpoint"]
    steepness = np.abs(view["gradient"])
    top.plot(r, steepness, color="black", lw=1.2)
    for one, colour, dashes in zip(view.each("delta"), c.COLOURS, c.DASHES, strict=False):
        top.axhline(float(one["delta"]), color=colour, ls=dashes, lw=0.8)
        bottom.plot(r, one["weight"], color=colour, ls=dashes, label=f"δ = {text(one['delta'])}")
    # The surface's shear is far steeper than the tachocline, and would flatten it.
    inside = (r >= view.fit["window"][0]) & (r <= view.fit["window"][1])
    top.set_ylim(0, 1.3 * max(steepness[inside].max(initial=0), view["delta"].min()))
    first = view["derivative"] == 1
    top.set_ylabel(c.labelled("|gradient|", view, "gradient") if first else "|second derivative|")
    bottom.set_ylim(bottom=0)
    _against_radius(bottom, view, "weight")
    return c.finish_panels(figure, axes, view)


def averaging_kernels(store: Store, *, ax: Axes | None = None) -> Figure:
    """Tikhonov's or SOLA's averaging kernels: an inversion's at four radii, and a cube's at r_c."""
    view = View.of(store, "cube", "inversion", about="averaging_kernel")
    if view.is_cube:
        view = View.of(store, "cube", keep={"lambda_strategy": 4}, about="averaging_kernel")
        curves = {_strategy(one): one["averaging_kernel"] for one in view.each("lambda_strategy")}
        targets = np.full(len(curves), float(view["r_c"]))
    else:
        r, (low, high) = view["radius"], view.fit["window"]
        wanted = low + (high - low) * np.array([0.25, 0.5, 0.75, 1])
        places = np.unique(np.abs(r[:, None] - wanted).argmin(axis=0))
        curves, targets = {f"r = {r[i]:.3g}": view["averaging_kernel"][i] for i in places}, r[places]
    ax = c.one_panel(ax)
    ax.axhline(0, color="black", lw=0.6)
    for (name, kernel), target, colour, dashes in zip(
        curves.items(), targets, c.COLOURS, c.DASHES, strict=False
    ):
        ax.plot(view["x"], kernel, color=colour, ls=dashes, lw=1.3, label=name)
        ax.axvline(target, color=c.GREY, lw=0.5, ls=":")
    _against_radius(ax, view, c.labelled("averaging kernel", view, "averaging_kernel"))
    return c.finish(ax, view)


def residuals(store: Store, *, ax: Axes | None = None) -> Figure:
    """An inversion's residuals against turning point, or in the data's order if they have none."""
    view = View.of(store, "inversion", about="residual")
    ax, misses, solar = c.one_panel(ax), view["residual"], "turning_point" in view
    x = view["turning_point"] if solar else np.arange(len(misses))
    draw_residuals(ax, x, misses)
    if (far := view["outlier"].astype(bool)).any():
        ax.plot(x[far], misses[far], "o", mfc="none", color=c.RED, label=f"outliers past {OUTLIER:g}σ")
    ax.set_xlabel(c.labelled("lower turning point", view, "turning_point") if solar else "datum")
    ax.set_ylabel("(observed − predicted) / σ")
    return c.finish(ax, view, columns=3)


def draw_residuals(ax: Axes, x: np.ndarray, misses: np.ndarray) -> None:
    """Each one, and the means of neighbours."""
    used = np.isfinite(misses)
    ax.axhline(0, color="black", lw=0.6)
    ax.plot(x[used], misses[used], ".", ms=2.5, mew=0, color=c.GREY, rasterized=True, label="data")
    if count := min(GROUPS, int(used.sum()) // LEAST_IN_GROUP):
        groups = np.array_split(np.flatnonzero(used)[np.argsort(x[used])], count)
        centres, means, errors = np.transpose(
            [(x[g].mean(), misses[g].mean(), len(g) ** -0.5) for g in groups]
        )
        ax.errorbar(centres, means, errors, fmt="s", ms=3.5, color=c.BLUE, zorder=3, label="group means")


def _need_profiles(view: View) -> None:
    if "omega" not in view:
        advice = "run it again with `--set output.profiles=true` and a new `--out`"
        raise NotDrawable(view.data, "it keeps no profiles", advice)


def _strategy(one: View) -> str:
    return f"{c.LAMBDA}: {c.plain(text(one['lambda_strategy']))}" if one.has("lambda_value") else one.method


def _shown(view: View) -> np.ndarray:
    """Few modes reach the Sun's core, and its errors would dwarf the rest."""
    return view["radius"] >= (min(0.2, view.fit["window"][0]) if "l" in view else -np.inf)


def _against_radius(ax: Axes, view: View, ylabel: str) -> None:
    r = view["radius"][_shown(view)]
    ax.set(xlim=(r[0], r[-1]), xlabel=c.labelled("radius", view, "radius"), ylabel=ylabel)
