"""The commands that read a store."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from mcflow.cli import options
from mcflow.cli.output_file import new_file
from mcflow.common.errors import McflowError

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("mcflow")

#: The probability within ±1σ of a Gaussian.
ONE_SIGMA = 0.683
EXPORT_FORMATS = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}


def _open_selected(store: Path, selections: list[str] | None, keep_whole: str | None = None) -> xr.Dataset:
    """Open a store and apply ``--sel``, except to the dimension that ``keep_whole`` names."""
    from mcflow.analysis.selection import require_finished, select
    from mcflow.store.opening import open

    dataset = open(store)
    require_finished(dataset)

    labels = options.parse_selection(selections)
    if keep_whole is not None:
        labels.pop(keep_whole, None)
    return select(dataset, labels)


def _file_beside(store: Path, suffix: str) -> Path:
    """A path next to a store, with its name and another suffix. For a zipped store, next to the zip file."""
    from mcflow.common.zarr_files import archive_of

    name = store.absolute().name.removesuffix(".zip").removesuffix(".zarr")
    neighbour = archive_of(store) or store
    return neighbour.absolute().with_name(name + suffix)


def _explaining_partial_copies(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that, given a copy of only part of a store, it names what the copy lacks."""

    @wraps(command)
    def call_on_store(store: Path, **arguments: object) -> None:
        from mcflow.store.opening import explaining_incomplete_copy

        with explaining_incomplete_copy(store):
            command(store, **arguments)

    return call_on_store


def _print_records(dataset: xr.Dataset, format: str) -> None:
    """Print a dataset with one record to each cell, as "csv" or as "json"."""
    from mcflow.report.export import write_csv, write_json

    if format == "csv":
        write_csv(dataset, sys.stdout)
    else:
        write_json(dataset, sys.stdout)


@_explaining_partial_copies
def summary(
    store: options.StorePath,
    sel: options.Selections = None,
    parameter: Annotated[
        str | None, Option(metavar="NAME", help="What to summarise: width (the default), r_c, jump, omega, …")
    ] = None,
    level: options.Level = ONE_SIGMA,
    threshold: Annotated[
        float | None,
        Option(
            metavar="VALUE",
            help="Give the probability of a value under this. For a width, the default is 0.02.",
        ),
    ] = None,
    format: options.Format = "table",
) -> None:
    """Print a cube's bias, spread and ranges, or the results from observed data."""
    from mcflow.analysis.structure.comparison import is_peak_study
    from mcflow.analysis.summary import main_parameter, summarize
    from mcflow.report.cautions import input_notes
    from mcflow.report.conclusion import CONCLUSION_BY_KIND, conclusion, findings_as_text
    from mcflow.report.export import variables_for_csv
    from mcflow.report.findings.peak_study import peak_findings
    from mcflow.report.tables.cube import summary_tables
    from mcflow.report.tables.methods import comparison_tables
    from mcflow.report.tables.text import as_text
    from mcflow.store.names import KINDS

    dataset = _open_selected(store, sel)
    kind = dataset.attrs["kind"]
    if kind not in CONCLUSION_BY_KIND:
        result = summarize(dataset, parameter or main_parameter(dataset), level, threshold=threshold)
    elif parameter or threshold is not None or level != ONE_SIGMA:
        raise McflowError(f"{store}: {KINDS[kind]}; those options are for a cube, like {store}/calibration")
    else:
        result = variables_for_csv(dataset, [])

    if format == "table" and kind in CONCLUSION_BY_KIND:
        print(conclusion(dataset))
    elif format == "table":
        print(as_text([*summary_tables(result), *comparison_tables(dataset, level)]))
        if is_peak_study(dataset):
            print(f"\n{findings_as_text(peak_findings(dataset))}")
    else:
        _print_records(result, format)
        for note in input_notes(dataset):
            log.info("%s", note)


@_explaining_partial_copies
def interval(
    store: options.StorePath,
    width: Annotated[
        float | None, Argument(metavar="WIDTH", help="The fitted width. An inversion has its own.")
    ] = None,
    observed: Annotated[
        float | None, Option(metavar="WIDTH", help="The fitted width, given as an option.")
    ] = None,
    sel: options.Selections = None,
    level: options.Level = ONE_SIGMA,
    format: options.Format = "table",
) -> None:
    """Turn a fitted width into an interval on the true width."""
    from mcflow.analysis import intervals
    from mcflow.report.tables.intervals import interval_table

    dataset = _open_selected(store, sel)
    fitted_width = observed if width is None else width
    if dataset.attrs["kind"] == "structure":
        raise McflowError(f"{store}: the structure's intervals come from: mcflow summary {store}")
    if fitted_width is None and dataset.attrs["kind"] not in ("inversion", "tachocline"):
        raise McflowError(f"give the fitted width, as in: mcflow interval {store} 0.02")

    result = intervals.interval(dataset, fitted_width, level)
    if format == "table":
        print(interval_table(result))
    else:
        _print_records(result, format)


@_explaining_partial_copies
def report(
    store: options.StorePath,
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="The page to write. By default, beside the store.")
    ] = None,
    sel: options.Selections = None,
    figures: Annotated[Path | None, Option(metavar="FOLDER", help="Also save each figure there.")] = None,
    flow_radius: Annotated[
        list[float] | None, Option(metavar="R", help="Draw the zonal flows at this radius. Repeatable.")
    ] = None,
    figure_format: Annotated[
        Literal["pdf", "png", "svg"], Option(metavar="pdf|png|svg", help="The format of those figures.")
    ] = "pdf",
) -> None:
    """Write a self-contained HTML page about a store."""
    from mcflow.analysis.reference import with_reference
    from mcflow.report.page import render_report

    dataset = _open_selected(store, sel, keep_whole="level")  # the figures need both levels
    if flow_radius:
        dataset = with_reference(dataset, {"flow_radii": flow_radius})

    page = out or _file_beside(store, ".html")
    is_html = page.suffix.lower() in (".html", ".htm")
    with new_file(page, overwrite=is_html) as partial:
        partial.write_text(render_report(dataset, figures, figure_format), encoding="utf-8")
    print(page)


@_explaining_partial_copies
def status(store: options.StorePath) -> None:
    """Show a store's progress and flags, and the state of its SLURM job."""
    from mcflow.engine.clusters import job_state
    from mcflow.report.tables.status import status_table
    from mcflow.store.opening import open
    from mcflow.study.execution import jobs_folder, store_path

    job = job_state(jobs_folder(store_path(store)))
    if job and not store.exists():
        print(f"{store}: not started yet; {job}")
    else:
        print(status_table(open(store), job))


@_explaining_partial_copies
def export(
    store: options.StorePath,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="The file to write, ending in .nc or .csv. By default, beside the store."
        ),
    ] = None,
    format: Annotated[
        Literal["netcdf", "csv"] | None,
        Option(metavar="netcdf|csv", help="The file's format. By default, told from --out."),
    ] = None,
    sel: options.Selections = None,
    variable: Annotated[
        list[str] | None, Option(metavar="NAME", help="Export only this variable. Repeatable.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a store as netCDF or CSV."""
    from mcflow.report.export import named_variables, variables_to_export, write_csv, write_netcdf

    dataset = _open_selected(store, sel)
    out = out or _file_beside(store, ".csv" if format == "csv" else ".nc")
    file_format = format or EXPORT_FORMATS.get(out.suffix.lower())
    if file_format is None:
        raise McflowError(f"{out}: end the name in .nc or .csv, or give --format")
    with new_file(out, overwrite) as partial:
        if file_format == "csv":
            with partial.open("w", encoding="utf-8", newline="") as file:
                write_csv(variables_to_export(dataset, variable or []), file)
        else:
            if variable:
                dataset = named_variables(dataset, variable)
            write_netcdf(dataset, partial)
    print(out)
