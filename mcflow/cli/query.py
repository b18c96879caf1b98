"""The commands that read a store."""

from __future__ import annotations

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

import mcflow
from mcflow.cli import options
from mcflow.common.errors import McflowError

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("mcflow")

#: The probability within ±1σ of a Gaussian.
ONE_SIGMA = 0.683


def _print_records(dataset: xr.Dataset, format: str) -> None:
    """Print a dataset as "csv" or "json", with a row or an object for each combination of labels."""
    from mcflow.report.export import write_csv, write_json

    if format == "csv":
        write_csv(dataset, sys.stdout)
    else:
        write_json(dataset, sys.stdout)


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
    from mcflow.analysis.summary import main_parameter
    from mcflow.api.queries import selected, summarize_selection
    from mcflow.report.cautions import input_notes
    from mcflow.report.conclusion import findings_as_text, observed_findings, summary_findings
    from mcflow.report.latex import findings_as_latex
    from mcflow.store.names import OBSERVED_KINDS

    with selected(store, options.parse_selection(sel)) as dataset:
        is_observed = dataset.attrs["kind"] in OBSERVED_KINDS
        default_parameter = "width" if is_observed else main_parameter(dataset)
        result = summarize_selection(dataset, parameter or default_parameter, level, threshold)

        if format in ("csv", "json"):
            _print_records(result, format)
            for note in input_notes(dataset):
                log.info("%s", note)
            return

        findings = observed_findings(dataset) if is_observed else summary_findings(dataset, result)
        print(findings_as_latex(findings) if format == "latex" else findings_as_text(findings))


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
    from mcflow.api.queries import selected
    from mcflow.report.latex import tables_as_latex
    from mcflow.report.tables.intervals import interval_table

    fitted_width = observed if width is None else width
    with selected(store, options.parse_selection(sel)) as dataset:
        if dataset.attrs["kind"] == "structure":
            raise McflowError(f"{store}: the structure's intervals come from: mcflow summary {store}")
        if dataset.attrs["kind"] == "surface":
            raise McflowError(
                f"{store}: it has no width; the shear's errors come from: mcflow summary {store}"
            )
        if fitted_width is None and dataset.attrs["kind"] not in ("inversion", "tachocline"):
            raise McflowError(f"give the fitted width, as in: mcflow interval {store} 0.02")
        result = mcflow.interval(dataset, fitted_width, level)

    if format == "table":
        print(interval_table(result))
    elif format == "latex":
        print(tables_as_latex([interval_table(result)]))
    else:
        _print_records(result, format)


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
    page = mcflow.write_report(
        store,
        out,
        sel=options.parse_selection(sel),
        figures=figures,
        figure_format=figure_format,
        flow_radius=flow_radius or None,
    )
    print(page)


def status(store: options.StorePath) -> None:
    """Show a store's progress and flags, and the state of its SLURM job."""
    from mcflow.engine.clusters import job_state
    from mcflow.report.tables.status import status_table
    from mcflow.store.opening import explaining_incomplete_copy, open
    from mcflow.study.execution import jobs_folder, store_path

    job = job_state(jobs_folder(store_path(store)))
    if job and not store.exists():
        print(f"{store}: not started yet; {job}")
    else:
        with explaining_incomplete_copy(store):
            print(status_table(open(store), job))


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
    labels = options.parse_selection(sel)
    print(mcflow.export(store, out, format=format, sel=labels, variables=variable, overwrite=overwrite))
