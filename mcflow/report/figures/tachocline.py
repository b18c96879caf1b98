"""Figures of a fitted tachocline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.analysis.tachocline.answer import answer_of, groups_of
from mcflow.inversion.erf import W_OVER_WD
from mcflow.report.figures import series
from mcflow.report.figures import style as c
from mcflow.report.figures.profiles import draw_residuals
from mcflow.report.figures.view import NotDrawable, View
from mcflow.report.tables.text import percent
from mcflow.store.opening import Store, opened

SHADES = ("#8FC0DC", "#D9EAF3")
#: Few modes reach past this latitude.
SEEN = 65
#: Residuals are drawn for so many of the coefficients.
SHOWN_COEFFICIENTS = 3
#: Against frequency they are averaged over so many µHz.
BAND = 100


def _answer(store: Store) -> View:
    """The one data set, or all the epochs together."""
    data = opened(store)
    View.of(data, "tachocline")
    return View(answer_of(data), ("all the epochs together",) * ("joint_status" in data))


def width_likelihood(store: Store, *, ax: Axes | None = None) -> Figure:
    """The rise of χ² with the width held and all else fitted, beside the calibrated intervals."""
    view, ax = _answer(store), c.one_panel(ax, 4.2)
    width, rise = view["trial_width"], view["width_delta_chi2"]
    shown = max(width[np.flatnonzero(rise < 12)[-1]], 0.06) * 1.05
    if "width_lower" in view:
        for at, shade in zip(view.each("level"), SHADES, strict=False):
            ends = float(at["width_lower"]), min(float(at["width_upper"]), 1)
            ax.axvspan(
                *ends,
                color=shade,
                lw=0,
                zorder=-float(at["level"]),
                label=f"{percent(float(at['level']))} interval",
            )
    ax.plot(width, rise, color="black", lw=1.4, label="profile likelihood")
    ax.plot(view["width_fit"], 0, "o", color=c.RED, clip_on=False, zorder=4, label="best fit")
    ax.set(
        xlim=(0, shown),
        ylim=(0, 12),
        xlabel=c.labelled("width $w$", view, "width_fit"),
        ylabel=r"$\Delta\chi^2 = -2 \ln (L / L_\mathrm{max})$",
    )
    top = ax.secondary_xaxis(
        "top", functions=(lambda w: np.divide(w, W_OVER_WD), lambda w_d: np.multiply(w_d, W_OVER_WD))
    )
    top.set_xlabel(c.labelled("half-width $w_d$", view, "width_fit"))
    return c.finish(ax, view)


def layer_shape(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The layer in the meridian and against latitude, beside the base of the convection zone."""
    view = _answer(store)
    if view.flagged(SERIOUS):
        raise NotDrawable(view.data, "the data show no layer to draw")
    figure, axes = c.panels(figure, 1, 2, 4.3, sharex=False)
    (meridian, unrolled), latitude, centre = axes[0], view["outline_latitude"], view["outline_r_c"]
    half, base = view["outline_width"] / 2, np.full(len(latitude), view["convection_base"])
    bands = [(half, SHADES[0], "fitted width")]
    if "width_upper" in view and np.isfinite(upper := view["width_upper"][0]):
        bands.insert(0, (np.maximum(half, upper / 2), SHADES[1], "widest at 68.3%"))
    turn = np.array([np.cos(np.radians(latitude)), np.sin(np.radians(latitude))])
    for reach, shade, name in bands:
        outline = np.hstack([turn * (centre + reach), (turn * (centre - reach))[:, ::-1]])
        meridian.fill(*outline, color=shade, lw=0)
        unrolled.fill_between(latitude, centre - reach, centre + reach, color=shade, lw=0, label=name)
    for radius, colour, dashes, name in (
        (centre, c.BLUE, "-", "centre"),
        (base, c.RED, "--", "base of the convection zone"),
    ):
        meridian.plot(*turn * radius, color=colour, ls=dashes, lw=1)
        unrolled.plot(latitude, radius, color=colour, ls=dashes, lw=1.4, label=name)
    if "outline_r_c_error" in view:
        edges = centre[:, None] + np.outer(view["outline_r_c_error"], [-1, 1])
        unrolled.plot(latitude, edges, ":", color=c.BLUE, lw=1.1)[0].set_label("its 68.3% error")
    unrolled.axvspan(SEEN, 90, color="white", alpha=0.65, lw=0, zorder=3)
    unrolled.text(
        (SEEN + 90) / 2,
        0.03,
        "extrapolated",
        color=c.GREY,
        ha="center",
        size="small",
        transform=unrolled.get_xaxis_transform(),
        zorder=4,
    )
    meridian.fill(
        *np.hstack([[[0], [0]], 0.99 * turn[:, latitude >= SEEN]]), color="white", alpha=0.65, lw=0, zorder=3
    )
    meridian.plot(*turn, color="black", lw=0.8)
    c.meridian(meridian, view, "outline_r_c", 1.03)
    unrolled.set(
        xlim=(0, 90),
        xticks=np.arange(0, 91, 15),
        xlabel="latitude [degrees]",
        ylabel=c.labelled("radius", view, "outline_r_c"),
    )
    return c.finish_panels(figure, axes, view, ncols=3)


def layer_residuals(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The residuals of the first odd coefficients against the modes' turning points."""
    view = _answer(store)
    count = min(SHOWN_COEFFICIENTS, view.count("coefficient"))
    figure, axes = c.panels(figure, count, 1, 1.2 + 1.6 * count, sharey=True)
    for ax, one in zip(axes[:, 0], view.each("coefficient"), strict=False):
        draw_residuals(ax, view["turning_point"], one["residual"])
        ax.set_ylabel(f"$a_{{{one['coefficient']}}}$ residual / σ")
    axes[-1, 0].set_xlabel(c.labelled("lower turning point", view, "turning_point"))
    return c.finish_panels(figure, axes, view)


def systematic_error(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """What the rotation leaves of the first odd coefficients against frequency, with the fitted error."""
    view = _answer(store)
    if "systematic_fit" not in view:
        raise NotDrawable(view.data, "it was fitted with no systematic error", "repeat it with `--overwrite`")
    count, frequency = min(SHOWN_COEFFICIENTS, view.count("coefficient")), view["frequency"]
    figure, axes = c.panels(figure, count, 1, 1.2 + 1.6 * count)
    bands = ((frequency - frequency.min()) // BAND).astype(int)
    for ax, one in zip(axes[:, 0], view.each("coefficient"), strict=False):
        error, term = one["stated_error"], one["systematic_fit"]
        weight, *sums = (
            np.bincount(bands, np.nan_to_num(each / error**2))
            for each in (1, frequency, one["residual"] * error + term, term)
        )
        centres, left, fitted = np.array(sums)[:, weight > 0] / weight[weight > 0]
        errors = weight[weight > 0] ** -0.5
        ax.axhline(0, color="black", lw=0.6)
        ax.errorbar(centres, left, errors, fmt="o", ms=2.5, lw=0.7, color=c.BLUE, label="residuals")
        # The errors rise a thousandfold at the highest frequencies.
        top = 1.5 * (abs(left) + errors)[errors < 5 * np.median(errors)].max()
        ax.set_ylim(-top, top)
        ax.plot(centres, fitted, color=c.RED, lw=1.3, label="fitted systematic error")
        ax.set_ylabel(c.labelled(f"$a_{{{one['coefficient']}}}$", view, "systematic_fit"))
    axes[-1, 0].set_xlabel(c.labelled("frequency", view, "frequency"))
    return c.finish_panels(figure, axes, view)


def layer_choices(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The fitted width and centres when one choice is changed, against their 68.3% intervals."""
    view = _answer(store)
    ends = _ends(view)
    figure, axes = c.panels(figure, 1, 1 + len(ends), 4.2, sharex=False, sharey=True)
    rows, doubtful = np.arange(view.count("choice")), (view["status_by_choice"] & SERIOUS.value) != 0
    panels = [
        (view, "width", "fitted width"),
        *((one, "r_c", f"$r_c$ at {text(one['latitude'])}°") for one in ends),
    ]
    for ax, (one, name, words) in zip(axes[0], panels, strict=True):
        values = one[f"{name}_by_choice"]
        if np.isfinite(interval := _interval(one, name)).all():
            ax.axvspan(*interval, color=SHADES[1], lw=0, label="68.3% interval, as set")
        ax.plot(values[~doubtful], rows[~doubtful], "o", color=c.BLUE, clip_on=False)
        if doubtful.any():
            ax.plot(values[doubtful], rows[doubtful], "x", color=c.RED, label="with a serious flag")
        ax.set_xlabel(c.labelled(words, view, "width_fit"))
        ax.locator_params("x", nbins=4)
        ax.grid(axis="y", color="0.9")
    axes[0, 0].set_yticks(rows, [c.plain(str(name)) for name in view["choice"]])
    axes[0, 0].set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    return c.finish_panels(figure, axes, view)


def layer_time_series(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Each epoch's centres, prolateness and width, against the joint answer."""
    view = View.of(store, "tachocline", keep={"epoch": series.EVERY})
    view.need_several("epoch")
    joint, sound = _answer(store), ~view.flagged(SERIOUS)
    panels = [
        (one, both, "r_c", f"$r_c$ at {text(one['latitude'])}°")
        for one, both in zip(_ends(view), _ends(joint), strict=True)
    ]
    panels += [(view, joint, "prolateness", "prolateness"), (view, joint, "width", "width")]
    figure, axes = c.panels(figure, len(panels), 1, 1.3 + 1.4 * len(panels))
    x = series.epoch_axis(axes[-1, 0], view["epoch"], 1)
    for group in View(groups_of(opened(store))).each("group") if "group" in view else ():
        if len(span := x[view["epoch_group"] == group["group"]]) and not group.flagged(SERIOUS):
            for ax, one, (*_, name, _) in zip(axes[:, 0], [*_ends(group), group, group], panels, strict=True):
                ends = np.minimum(_interval(one, name), 1)
                ax.fill_between(
                    span[[0, -1]], *ends, fc="none", ec=c.RED, lw=1, zorder=3, label="group, 68.3%"
                )
    for ax, (one, both, name, words) in zip(axes[:, 0], panels, strict=True):
        if np.isfinite(interval := _interval(both, name)).all():
            ax.axhspan(*interval, color=SHADES[1], lw=0, label="joint answer, 68.3%")
        if name == "width":
            series.draw_widths(ax, x, one)
        else:
            series.draw_points(ax, x[sound], one[f"{name}_fit"][sound], *_interval(one, name)[:, sound])
            series.mark_without_value(ax, x[~sound], x[:0])
        ax.set_ylabel(c.labelled(words, view, "width_fit"))
    axes[-1, 0].set_ylim(bottom=0)
    return c.finish_panels(figure, axes, view, handleheight=2.2)


def _ends(view: View) -> list[View]:
    """At the first latitude and the last."""
    every = list(view.each("latitude"))
    return [every[0], every[-1]][: len(every)]


def _interval(view: View, name: str) -> np.ndarray:
    """The ends at 68.3%; NaN without a calibration."""
    value = view[f"{name}_fit"]
    if "width_lower" not in view:
        return np.full((2, *value.shape), np.nan)
    if name == "width":
        return np.array([view["width_lower"][..., 0], view["width_upper"][..., 0]])
    return np.array([value - view[f"{name}_error"], value + view[f"{name}_error"]])
