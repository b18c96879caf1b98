"""Figures of the rotation in radius and latitude, from an inversion in two dimensions."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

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
from mcflow.report.figures import style
from mcflow.report.figures.marks import set_epoch_axis
from mcflow.report.figures.style import axis_label
from mcflow.report.figures.view import ALL_LABELS, NotDrawable, StoreView
from mcflow.store.opening import Store, name_of

#: A cube's mean map is taken over at most this many realizations, since each is large.
MAX_MAPS = 200
#: The grey of the places that the data do not constrain.
UNCONSTRAINED_COLOUR = "0.85"
#: A map is drawn in this many bands of colour.
COLOUR_BANDS = 20

#: The averaging kernels are drawn for these target radii, in R☉.
KERNEL_RADII = (0.9, 0.7)

#: The flows are drawn at these radii, in R☉, unless others are asked for.
DEFAULT_FLOW_RADII = (0.99, 0.97, 0.95)
#: The flows are averaged over these offsets from their radius, in R☉,
FLOW_SHELL_OFFSETS = np.linspace(-0.01, 0.01, 9)
#: and with these weights over neighbouring latitudes.
FLOW_LATITUDE_WEIGHTS = [0.25, 0.5, 0.25]
#: The flows' colours are scaled to the latitudes under this. The polar ones are several times as strong.
FLOW_SCALE_LATITUDE = 50
#: The colours span at least this many nHz either way, so that rounding is not drawn as a flow.
MIN_FLOW_SCALE = 0.1


class _MeanMap(NamedTuple):
    """What `rotation_map` draws. Each array has the shape (map_latitude, radius)."""

    omega: np.ndarray
    error: np.ndarray  #: the standard error of omega or, for a cube, its bias
    error_name: str
    is_constrained: np.ndarray


def rotation_map(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the rotation rate over one quadrant of the meridional plane, and its error beside it.

    An inversion shows the mean over its epochs, where the data constrain it. A cube that keeps its profiles
    shows the mean of the realizations, and its bias. The store must be of the method ``artur2d``.
    """
    keep = {"epoch": ALL_LABELS, "realization": MAX_MAPS}
    view = StoreView.select(store, "cube", "inversion", keep=keep, variable="omega_map")
    mean_map = _mean_over_realizations(view) if view.is_cube else _mean_over_epochs(view)
    if not view.is_cube and view.size("epoch") > 1:
        view = view.with_notes("mean of the epochs")

    figure, axes = style.panel_grid(figure, 1, 2, height=3.9, sharey=True)
    rate_ax, error_ax = axes[0]
    contours = _draw_quadrant(
        rate_ax, view, mean_map.omega, mean_map.is_constrained, levels=COLOUR_BANDS, cmap="viridis"
    )
    rate_ax.contour(contours, colors="black", linewidths=0.25)
    figure.colorbar(contours, ax=rate_ax, label=style.profile_label(view, "omega_map"), shrink=0.85)

    _draw_map_error(error_ax, view, mean_map)
    error_ax.set_ylabel("")
    return style.finish_grid(figure, axes, view)


def _mean_over_realizations(view: StoreView) -> _MeanMap:
    """Average the simulated rotation maps of one true Sun and one setting, which ``view`` holds.

    Returns the mean map and its bias, the mean less the truth, both of shape (map_latitude, radius).
    """
    omega = view.samples("omega_map").mean(axis=0)
    bias = omega - view["omega_map_true"]
    return _MeanMap(omega, bias, "mean − true", is_constrained=np.ones(omega.shape, bool))


def _mean_over_epochs(view: StoreView) -> _MeanMap:
    """Average the observed rotation maps in ``view`` over the epochs whose inversion did not fail.

    Returns the mean, its standard error, a label for that error, and a mask of where most epochs constrain
    the rotation. The arrays have the shape (map_latitude, radius).
    """
    is_usable = _usable_epochs(view)
    maps = view.data if "epoch" in view.data.dims else view.data.expand_dims("epoch")
    omega = maps.omega_map.values[is_usable].mean(axis=0)
    is_constrained = maps.constrained.values[is_usable].mean(axis=0) > 0.5  # in most of the epochs

    if "omega_map_error" in maps:
        errors = maps.omega_map_error.values
        error_name = "Monte-Carlo error"
    else:
        errors = maps.tikhonov_sigma_map.values
        error_name = "Tikhonov's error"
    error_of_mean = np.linalg.norm(errors[is_usable], axis=0) / is_usable.sum()
    return _MeanMap(omega, error_of_mean, error_name, is_constrained)


def _usable_epochs(view: StoreView) -> np.ndarray:
    """A mask of the epochs whose inversion did not fail. Raises NotDrawable if they all did."""
    is_usable = np.atleast_1d(~view.flagged(FAILED))
    if not is_usable.any():
        raise NotDrawable(view.data, "every map in it is flagged as failed")
    return is_usable


def _draw_map_error(ax: Axes, view: StoreView, mean_map: _MeanMap) -> None:
    """Draw the error of ``mean_map``, a mean rotation map, over one quadrant, with a colour bar.

    ``view`` has the results that were averaged, and gives the grid. If they are simulations, the error is the
    map's bias, with its sign.
    """
    # Let the largest 3% of the values run off the scale.
    sizes = np.abs(mean_map.error[mean_map.is_constrained])
    highest = np.quantile(sizes, 0.97) if sizes.size else 1.0

    # A bias has a sign, and an error does not.
    if view.is_cube:
        lowest = -highest
        colours = {"cmap": "RdBu_r", "extend": "both"}
    else:
        lowest = 0.0
        colours = {"cmap": "YlOrBr", "extend": "max"}

    # Contour levels must rise, even if every value is 0.
    levels = np.linspace(lowest, highest, COLOUR_BANDS + 1) + np.arange(COLOUR_BANDS + 1) * 1e-12
    contours = _draw_quadrant(ax, view, mean_map.error, mean_map.is_constrained, levels=levels, **colours)

    ticks = [tick for tick in MaxNLocator(6).tick_values(lowest, highest) if abs(tick) <= highest]
    label = axis_label(mean_map.error_name, view, "omega_map")
    ax.figure.colorbar(contours, ax=ax, label=label, shrink=0.85, ticks=ticks)


def _draw_quadrant(
    ax: Axes, view: StoreView, values: np.ndarray, is_constrained: np.ndarray, **contour_options: Any
) -> QuadContourSet:
    """Draw filled contours of ``values`` over one quadrant of the meridional plane.

    It is grey outside the mask ``is_constrained``. Both arrays have the shape (map_latitude, radius), on the
    grid of the results ``view``. ``contour_options`` go to ``contourf``. Returns the contours, for a colour
    bar.
    """
    radius = view["radius"]
    latitude = np.radians(view["map_latitude"])
    x = np.outer(np.cos(latitude), radius)
    y = np.outer(np.sin(latitude), radius)
    surface_x = x[:, -1]
    surface_y = y[:, -1]

    # Fill the whole quadrant with grey, which shows through where the contours are masked.
    if not is_constrained.all():
        label = "not constrained by the data"
        ax.fill([0, *surface_x], [0, *surface_y], color=UNCONSTRAINED_COLOUR, lw=0, zorder=0, label=label)
    ax.plot(surface_x, surface_y, color="black", lw=0.8)
    style.set_meridional_axes(ax, view, "radius", 1.02 * radius[-1])
    return ax.contourf(x, y, np.ma.masked_where(~is_constrained, values), **contour_options)


def zonal_flows(
    store: Store, *, radii: Sequence[float] | None = None, figure: FigureBase | None = None
) -> Figure:
    """Plot the zonal flows against time and latitude: each epoch's rotation rate minus the mean of all.

    There is a panel for each of the ``radii``, in R☉; by default 0.99, 0.97 and 0.95. The store must be an
    inversion of several epochs by the method ``artur2d``.
    """
    view = StoreView.select(store, "inversion", keep={"epoch": ALL_LABELS}, variable="omega_map")
    view.require_several("epoch")
    if not radii:  # `mcflow report --flow-radius` leaves its radii in this attribute
        radii = json.loads(view.data.attrs["reference"]).get("flow_radii", DEFAULT_FLOW_RADII)
    flows = _compute_flows(view, radii)
    latitude = view["map_latitude"]

    # Let the strongest 1% of the flows at low latitudes run off the scale.
    sizes = np.abs(flows[:, latitude < FLOW_SCALE_LATITUDE])
    limit = max(np.nanquantile(sizes, 0.99), MIN_FLOW_SCALE) if np.isfinite(sizes).any() else 1.0

    figure, axes = style.panel_grid(
        figure, len(radii), 1, height=1.0 + 2.0 * len(radii), width=style.PAGE_WIDTH
    )
    x = set_epoch_axis(axes[-1, 0], view["epoch"])
    if x.dtype.kind == "M":
        x = date2num(x)

    # The splittings cannot tell north from south, so the south is a mirror image.
    y = np.concatenate([-latitude[:0:-1], latitude])
    for ax, north, radius in zip(axes[:, 0], flows, radii, strict=True):
        both_hemispheres = np.concatenate([north[:0:-1], north])
        mesh = ax.pcolormesh(x, y, both_hemispheres, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
        ax.set(ylabel="latitude [degrees]", ylim=(-75, 75), yticks=range(-60, 61, 30))
        ax.set_facecolor(UNCONSTRAINED_COLOUR)
        ax.set_title(f"r = {radius:g}", fontsize="medium")

    label = axis_label("rate − its mean over time", view, "omega_map")
    figure.colorbar(mesh, ax=axes, label=label, extend="both", aspect=30)
    return style.finish_grid(figure, axes, view)


def _compute_flows(view: StoreView, radii: Sequence[float]) -> np.ndarray:
    """Each epoch's rotation rate minus the mean over the epochs, slightly smoothed in radius and latitude.

    The result is in nHz, with shape (radii, map_latitude, epoch). It is NaN for an epoch that failed, and
    where the data do not constrain the rotation.
    """
    is_usable = xr.DataArray(_usable_epochs(view), dims="epoch")
    lowest, highest = view["radius"][[0, -1]]
    if not all(lowest <= radius <= highest for radius in radii):
        raise McflowError(
            f"{name_of(view.data)}: the flows' radii should lie between {lowest:g} and {highest:g}"
        )

    # Average over a thin shell around each radius.
    shell_radii = np.add.outer(radii, FLOW_SHELL_OFFSETS).clip(lowest, highest)
    shells = xr.DataArray(shell_radii, dims=("shell", "offset"))
    maps = view.data[["omega_map", "constrained"]].astype(float).interp(radius=shells).mean("offset")
    maps = maps.transpose("shell", "map_latitude", "epoch")

    # Subtract the mean over time, and smooth in latitude.
    omega = maps.omega_map.where(is_usable)
    flows = omega - omega.mean("epoch")
    smoothed = flows.copy(data=convolve1d(flows.values, FLOW_LATITUDE_WEIGHTS, axis=1, mode="mirror"))

    is_constrained = maps.constrained.mean("epoch") > 0.5  # in most of the epochs
    return smoothed.where(is_constrained).values


def map_kernels(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot Tikhonov's averaging kernels over the meridional plane, at two radii and up to three latitudes.

    A cross marks each target. The store must be an inversion by the method ``artur2d``.
    """
    view = StoreView.select(store, "inversion", keep={"latitude": 3}, variable="averaging_kernel_map")
    figure, axes = style.panel_grid(figure, len(KERNEL_RADII), view.size("latitude"), height=5.6, sharey=True)

    for column, cell in zip(axes.T, view.along("latitude"), strict=True):
        latitude = np.radians(abs(float(cell["latitude"])))
        for ax, target_radius in zip(column, KERNEL_RADII, strict=True):
            kernel = cell.data.averaging_kernel_map.sel(target_radius=target_radius).values
            # With an even count of levels, none is at 0, which lies in the middle of a white band.
            levels = np.linspace(-1, 1, 20) * np.abs(kernel).max()
            _draw_quadrant(ax, view, kernel, np.ones(kernel.shape, bool), levels=levels, cmap="RdBu_r")

            ax.plot(target_radius * np.cos(latitude), target_radius * np.sin(latitude), "k+")
            ax.set_title(f"r = {target_radius}, {text(cell['latitude'])}°", fontsize="medium")
            ax.label_outer()
    return style.finish_grid(figure, axes, view)
