"""Figures of the rotation in radius and latitude."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.dates import date2num
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import convolve1d

from mcflow.analysis.selection import text
from mcflow.common.errors import McflowError
from mcflow.common.flags import FAILED
from mcflow.report.figures import style as c
from mcflow.report.figures.series import EVERY, epoch_axis
from mcflow.report.figures.view import MOST_PROFILES, NotDrawable, View
from mcflow.store.opening import Store, name_of

FLOW_RADII, KERNEL_RADII = (0.99, 0.97, 0.95), (0.9, 0.7)
#: The flows' colours are scaled to the latitudes under this. The polar ones are several times as strong.
SCALED_UNDER = 50
#: The colours span at least this many nHz either way, so that rounding is not drawn as a flow.
LEAST_FLOW = 0.1
#: The flows are averaged this far above and below their radius, and over neighbouring latitudes.
SHELL = 0.01
UNCONSTRAINED = "0.85"


def rotation_map(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Ω over the meridian and its error, where the data constrain it. Over several epochs, their mean.

    For a cube, the mean of the realizations and its bias.
    """
    view = View.of(
        store,
        "cube",
        "inversion",
        keep={"epoch": EVERY, "realization": MOST_PROFILES // 10},
        about="omega_map",
    )
    if view.is_cube:
        omega = view.samples("omega_map").mean(axis=0)
        shown, second, words = np.ones(omega.shape, bool), omega - view["omega_map_true"], "mean − true"
    else:
        sound = _sound(view)
        maps = view.data.expand_dims("epoch") if "epoch" not in view.data.dims else view.data
        omega = maps.omega_map.values[sound].mean(axis=0)
        shown = maps.constrained.values[sound].mean(axis=0) > 0.5
        name, words = (
            ("omega_map_error", "Monte-Carlo error")
            if "omega_map_error" in maps
            else ("tikhonov_sigma_map", "Tikhonov's error")
        )
        second = np.linalg.norm(maps[name].values[sound], axis=0) / sound.sum()
        view = replace(view, notes=(*view.notes, *["mean of the epochs"] * (len(sound) > 1)))
    figure, axes = c.panels(figure, 1, 2, 3.9, sharey=True)
    filled = _quadrant(axes[0, 0], view, omega, shown, levels=20, cmap="viridis")
    axes[0, 0].contour(filled, colors="black", linewidths=0.25)
    figure.colorbar(
        filled, ax=axes[0, 0], label=c.labelled(c.profile_symbol(view), view, "omega_map"), shrink=0.85
    )
    top = np.quantile(np.abs(second[shown]), 0.97) if shown.any() else 1.0
    levels = np.linspace(-top * view.is_cube, top, 21) + np.arange(21) * 1e-12
    filled = _quadrant(
        axes[0, 1],
        view,
        second,
        shown,
        levels=levels,
        cmap="RdBu_r" if view.is_cube else "YlOrBr",
        extend="both" if view.is_cube else "max",
    )
    figure.colorbar(
        filled,
        ax=axes[0, 1],
        label=c.labelled(words, view, "omega_map"),
        shrink=0.85,
        ticks=[tick for tick in MaxNLocator(6).tick_values(levels[0], top) if abs(tick) <= top],
    )
    axes[0, 1].set_ylabel("")
    return c.finish_panels(figure, axes, view)


def _sound(view: View) -> np.ndarray:
    """Which epochs did not fail."""
    if not (sound := np.atleast_1d(~view.flagged(FAILED))).any():
        raise NotDrawable(view.data, "every map in it is flagged as failed")
    return sound


def _quadrant(ax: Axes, view: View, values: np.ndarray, shown: np.ndarray, **style: Any) -> QuadContourSet:
    r, angle = view["radius"], np.radians(view["map_latitude"])
    x, y = np.outer(np.cos(angle), r), np.outer(np.sin(angle), r)
    if not shown.all():
        ax.fill(
            [0, *x[:, -1]],
            [0, *y[:, -1]],
            color=UNCONSTRAINED,
            lw=0,
            zorder=0,
            label="not constrained by the data",
        )
    ax.plot(x[:, -1], y[:, -1], color="black", lw=0.8)
    c.meridian(ax, view, "radius", 1.02 * r[-1])
    return ax.contourf(x, y, np.ma.masked_where(~shown, values), **style)


def zonal_flows(
    store: Store, *, radii: Sequence[float] | None = None, figure: FigureBase | None = None
) -> Figure:
    """Each epoch's rotation less the mean of all, against time and latitude, at some ``radii``."""
    view = View.of(store, "inversion", keep={"epoch": EVERY}, about="omega_map")
    view.need_several("epoch")
    radii = radii or json.loads(view.data.attrs["reference"]).get("flow_radii", FLOW_RADII)
    r, sound = view["radius"], _sound(view)
    if not all(r[0] <= each <= r[-1] for each in radii):
        raise McflowError(f"{name_of(view.data)}: the flows' radii should lie between {r[0]:g} and {r[-1]:g}")
    shells = xr.DataArray(
        np.add.outer(radii, np.linspace(-SHELL, SHELL, 9)).clip(r[0], r[-1]), dims=("depth", "within")
    )
    maps = view.data[["omega_map", "constrained"]].astype(float).interp(radius=shells).mean("within")
    maps = maps.transpose("depth", "map_latitude", "epoch")
    flows = maps.omega_map.where(xr.DataArray(sound, dims="epoch"))
    flows = flows - flows.mean("epoch")
    flows = flows.copy(data=convolve1d(flows.values, [0.25, 0.5, 0.25], axis=1, mode="mirror")).where(
        maps.constrained.mean("epoch") > 0.5
    )
    figure, axes = c.panels(figure, len(radii), 1, 1.0 + 2.0 * len(radii), width=c.PAGE)
    x, latitude = epoch_axis(axes[-1, 0], view["epoch"], 1), view["map_latitude"]
    x = date2num(x) if x.dtype.kind == "M" else x
    scaled = np.abs(flows.values[:, latitude < SCALED_UNDER])
    top = max(np.nanquantile(scaled, 0.99), LEAST_FLOW) if np.isfinite(scaled).any() else 1.0
    for ax, flow, radius in zip(axes[:, 0], flows, radii, strict=True):
        both = np.concatenate(
            [flow.values[:0:-1], flow.values]
        )  # the splittings cannot tell north from south
        mesh = ax.pcolormesh(
            x, np.r_[-latitude[:0:-1], latitude], both, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True
        )
        ax.set(
            ylabel="latitude [degrees]", ylim=(-75, 75), yticks=range(-60, 61, 30), facecolor=UNCONSTRAINED
        )
        ax.set_title(f"r = {radius:g}", fontsize="medium")
    figure.colorbar(
        mesh,
        ax=axes,
        label=c.labelled("rate less its mean over time", view, "omega_map"),
        extend="both",
        aspect=30,
    )
    return c.finish_panels(figure, axes, view)


def map_kernels(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Tikhonov's averaging kernels in two dimensions, at two radii and up to three latitudes."""
    view = View.of(store, "inversion", keep={"latitude": 3}, about="averaging_kernel_map")
    figure, axes = c.panels(figure, 2, view.count("latitude"), 5.6, sharey=True)
    for column, one in zip(axes.T, view.each("latitude"), strict=True):
        angle = np.radians(abs(float(one["latitude"])))
        for ax, target in zip(column, KERNEL_RADII, strict=True):
            kernel = one.data.averaging_kernel_map.sel(target_radius=target).values
            levels = np.linspace(-1, 1, 20) * np.abs(kernel).max()
            _quadrant(ax, view, kernel, np.ones(kernel.shape, bool), levels=levels, cmap="RdBu_r")
            ax.plot(target * np.cos(angle), target * np.sin(angle), "k+")
            ax.set_title(f"r = {target}, {text(one['latitude'])}°", fontsize="medium")
            ax.label_outer()
    return c.finish_panels(figure, axes, view)
