"""The public functions that read a store: `summarize`, `write_report` and `export`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcflow.analysis import summary
from mcflow.analysis.reference import with_reference
from mcflow.analysis.selection import require_finished, select
from mcflow.common.errors import McflowError
from mcflow.common.output_file import new_file
from mcflow.common.paths import path_argument, user_path
from mcflow.common.zarr_files import archive_of
from mcflow.report.export import (
    named_variables,
    variables_for_csv,
    variables_to_export,
    write_csv,
    write_netcdf,
)
from mcflow.store.names import KINDS, OBSERVED_KINDS
from mcflow.store.opening import Store, as_dataset, explaining_incomplete_copy, name_of

#: The probability within ±1σ of a Gaussian.
ONE_SIGMA = 0.683
FIGURE_FORMATS = ("pdf", "png", "svg")
#: The format of an export, by the suffix of its file.
EXPORT_FORMATS = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}


def summarize(
    cube: Store,
    parameter: str = "width",
    level: float = 0.683,
    *,
    threshold: float | None = None,
    sel: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Statistics over the realizations of each cell of a cube, or the results from observed data.

    Flagged realizations are counted, and kept.

    Parameters
    ----------
    cube
        A cube, part of one, or the path of one. It is read in pieces. Or the store of `invert`, `tachocline`
        or `structure`, which takes no ``parameter``, ``level`` or ``threshold``.
    parameter
        "width", "r_c", "omega0", "omega1", "alpha", "jump", or any variable with realizations, such as
        "tikhonov_width_deconvolved" or "omega".
    level
        The probability inside the central range.
    threshold
        For ``chance_below``. For a width the default is 0.02.
    sel
        Labels to keep, such as ``{"delta": 100}``.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``median``, ``bias``, ``spread``, ``rmse``, ``lower``, ``upper`` and ``chance_below``, each
        with its Monte-Carlo error as ``NAME_error``; ``true`` and ``cramer_rao``; the counts ``computed``,
        ``flagged`` and one for each flag; and ``overall_rmse`` and ``rank`` of each setting. For observed
        data, the columns of `mcflow summary --format csv`: the fitted values, errors, intervals and flags.

    Examples
    --------
    >>> import mcflow
    >>> study = {"realizations": 20, "truth": {"width": [0.02, 0.06]}, "grid": {"points": 30}}
    >>> summary = mcflow.summarize(mcflow.run(study, progress=False), "r_c")
    >>> summary["median"].squeeze().values.round(1).tolist()
    [0.7, 0.7]
    """
    with selected(cube, sel) as dataset:
        return summarize_selection(dataset, parameter, level, threshold)


def summarize_selection(
    dataset: xr.Dataset, parameter: str, level: float, threshold: float | None
) -> xr.Dataset:
    """Compute the mean, bias, spread and so on of a ``parameter`` over the simulations ``dataset``.

    ``level`` is the probability inside the central range, and the chance of a value under ``threshold`` is
    given too. For results from observed data, it returns the variables that have one value per inversion, and
    the other arguments must be `summarize`'s defaults.
    """
    kind = dataset.attrs.get("kind")
    if kind not in OBSERVED_KINDS:
        return summary.summarize(dataset, parameter, level, threshold=threshold)

    if parameter != "width" or level != ONE_SIGMA or threshold is not None:
        name = name_of(dataset)
        raise McflowError(
            f"{name}: {KINDS[kind]}; a parameter, a level and a threshold are for a cube, like "
            f"{name}/calibration"
        )
    return variables_for_csv(dataset, [])


def write_report(
    store: Store,
    out: str | PathLike[str] | None = None,
    *,
    sel: Mapping[str, Any] | None = None,
    figures: str | PathLike[str] | None = None,
    figure_format: str = "pdf",
    flow_radius: float | Sequence[float] | None = None,
) -> Path:
    """Write a self-contained HTML page about a store, as `mcflow report` does, and return the page's path.

    Parameters
    ----------
    store
        What `run`, `invert`, `tachocline` or `structure` returned, or the path of its store.
    out
        The page. By default it lies beside the store. An existing file is replaced only if it ends in .html.
    sel
        Labels to keep, such as ``{"delta": 100}``.
    figures
        A folder in which each figure is saved too.
    figure_format
        The format of those figures: "pdf", "png" or "svg".
    flow_radius
        The radius or radii at which the zonal flows are drawn.

    Examples
    --------
    >>> import tempfile
    >>> import mcflow
    >>> study = {"realizations": 20, "grid": {"points": 30}, "truth": {"width": 0.05}}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cube = mcflow.run(study, f"{folder}/study.zarr", progress=False)
    ...     mcflow.write_report(cube).name
    'study.html'
    """
    from mcflow.report.page import render_report

    _require_one_of("figure_format", figure_format, FIGURE_FORMATS)
    figures_folder = None if figures is None else path_argument("figures", figures)

    with selected(store, sel, keep_whole="level") as dataset:  # the figures need both levels
        if flow_radius is not None:
            dataset = with_reference(dataset, {"flow_radii": _checked_radii(flow_radius)})

        page = _file_beside(dataset, ".html") if out is None else path_argument("out", out)
        is_html = page.suffix.lower() in (".html", ".htm")
        with new_file(page, overwrite=is_html) as partial:
            partial.write_text(render_report(dataset, figures_folder, figure_format), encoding="utf-8")
    return page


def export(
    store: Store,
    out: str | PathLike[str] | None = None,
    *,
    format: str | None = None,
    sel: Mapping[str, Any] | None = None,
    variables: str | Sequence[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a store as netCDF or CSV, as `mcflow export` does, and return the file's path.

    Parameters
    ----------
    store
        Any store that mcflow wrote, or its path.
    out
        The file, which ends in .nc or .csv. By default it lies beside the store.
    format
        "netcdf" or "csv". By default it is told from ``out``.
    sel
        Labels to keep, such as ``{"delta": 100}``.
    variables
        The only variables to write. By default netCDF has all, and CSV those with one value to an inversion.
    overwrite
        Replace the file if it exists.

    Examples
    --------
    >>> import tempfile
    >>> import mcflow
    >>> cube = mcflow.run({"realizations": 20, "grid": {"points": 30}}, progress=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = mcflow.export(cube, f"{folder}/thin.csv", sel={"width": 0.01})
    ...     len(table.read_text().splitlines())  # a header, and a row for each realization
    21
    """
    if format is not None:
        _require_one_of("format", format, ("netcdf", "csv"))
    names = _checked_names(variables)

    with selected(store, sel) as dataset:
        default_suffix = ".csv" if format == "csv" else ".nc"
        path = _file_beside(dataset, default_suffix) if out is None else path_argument("out", out)
        file_format = format or EXPORT_FORMATS.get(path.suffix.lower())
        if file_format is None:
            raise McflowError(f"{path}: end the name in .nc or .csv, or give --format")

        with new_file(path, overwrite) as partial:
            if file_format == "csv":
                with partial.open("w", encoding="utf-8", newline="") as file:
                    write_csv(variables_to_export(dataset, names), file)
            else:
                write_netcdf(named_variables(dataset, names) if names else dataset, partial)
    return path


@contextmanager
def selected(
    store: Store, sel: Mapping[str, Any] | None, keep_whole: str | None = None
) -> Iterator[xr.Dataset]:
    """Open a finished ``store`` for a ``with`` block, and yield the part with the labels ``sel``.

    ``sel`` is such as {"delta": 100}, and any entry for the dimension ``keep_whole`` is ignored. If the
    store's files were only partly copied, a look-up that fails in the block gives an error that names what is
    missing.
    """
    if not isinstance(sel, Mapping | None):
        raise McflowError(f'sel = {sel!r}: should be labels by dimension, such as {{"delta": 100}}')
    labels = {name: values for name, values in (sel or {}).items() if name != keep_whole}

    dataset = as_dataset(store)
    require_finished(dataset)
    with explaining_incomplete_copy(store if isinstance(store, xr.Dataset) else user_path(store)):
        yield select(dataset, labels)


def _file_beside(dataset: xr.Dataset, suffix: str) -> Path:
    """A path next to a dataset's store, or next to its zip file, with its name and another suffix."""
    if "source" not in dataset.encoding:
        raise McflowError("out is needed: these results are in memory, with no store to write beside")

    store = Path(dataset.encoding["source"])
    name = store.name.removesuffix(".zip").removesuffix(".zarr")
    neighbour = archive_of(store) or store
    return neighbour.with_name(name + suffix)


def _require_one_of(argument: str, value: object, allowed: Collection[str]) -> None:
    """Raise a McflowError that names a user's ``argument``, unless its value is among those allowed."""
    if not isinstance(value, str) or value not in allowed:
        raise McflowError(f"{argument} = {value!r}: should be one of {', '.join(allowed)}")


def _checked_radii(flow_radius: Any) -> list[float]:
    """Return ``flow_radius``, the user's radius or radii in R☉ for the zonal flows, as a list.

    Raises McflowError unless it is one or more numbers.
    """
    radii = np.asarray(flow_radius, object).ravel()
    if len(radii) == 0 or not all(isinstance(radius, Real) for radius in radii):
        raise McflowError(f"flow_radius = {flow_radius!r}: should be a radius in R☉, or a list of them")
    return [float(radius) for radius in radii]


def _checked_names(variables: Any) -> list[str]:
    """The user's ``variables``, one name or several, as a list. It is empty for None."""
    if variables is None:
        return []
    names = [variables] if isinstance(variables, str) else variables
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise McflowError(f"variables = {variables!r}: should be a variable's name, or a list of them")
    return list(names)
