"""The commands that read a store."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from mcflow.cli import options as o
from mcflow.common.errors import McflowError

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("mcflow")


def _selected(store: Path, sel: list[str] | None, whole: str | None = None) -> xr.Dataset:
    from mcflow.analysis.selection import require_finished, select
    from mcflow.store.opening import open

    dataset = open(store)
    require_finished(dataset)
    return select(dataset, {name: each for name, each in o.parse_selection(sel).items() if name != whole})


def _beside(store: Path, suffix: str) -> Path:
    """A file named after a store, and outside the zip file that holds it, if one does."""
    from mcflow.common.zarr_files import archive_of

    name = store.absolute().name.removesuffix(".zip").removesuffix(".zarr")
    return (archive_of(store) or store).absolute().with_name(name + suffix)


def _query(command: Callable[..., None]) -> Callable[..., None]:
    """It may be given a copy that holds only a part of the store."""

    @wraps(command)
    def call(store: Path, **options: object) -> None:
        from mcflow.store.opening import needing_all_of

        with needing_all_of(store):
            command(store, **options)

    return call


def _print_records(dataset: xr.Dataset, format: str) -> None:
    from mcflow.report.export import write_csv, write_json

    (write_csv if format == "csv" else write_json)(dataset, sys.stdout)


@_query
def summary(
    store: o.StorePath,
    sel: o.Sel = None,
    parameter: Annotated[
        str | None, Option(metavar="NAME", help="width (the default), r_c, jump, omega, …")
    ] = None,
    level: o.Level = 0.683,
    threshold: Annotated[
        float | None, Option(help="Give the chance of a value under this. For a width, 0.02.")
    ] = None,
    format: o.Format = "table",
) -> None:
    """Print a cube's bias, spread and ranges, or the results from observed data."""
    from mcflow.analysis.structure.comparison import is_peak_study
    from mcflow.analysis.summary import main_parameter, summarize
    from mcflow.report.conclusion import OF_OBSERVED_DATA, conclusion, in_words
    from mcflow.report.export import variables_for_csv
    from mcflow.report.findings.structure import peak_findings
    from mcflow.report.tables.cube import comparison_tables, summary_tables
    from mcflow.report.tables.text import as_text, input_notes
    from mcflow.store.opening import KINDS

    dataset = _selected(store, sel)
    kind = dataset.attrs["kind"]
    if kind not in OF_OBSERVED_DATA:
        result = summarize(dataset, parameter or main_parameter(dataset), level, threshold=threshold)
    elif parameter or threshold is not None or level != 0.683:
        raise McflowError(f"{store}: {KINDS[kind]}; those options are for a cube, like {store}/calibration")
    else:
        result = variables_for_csv(dataset, [])
    if format == "table" and kind in OF_OBSERVED_DATA:
        print(conclusion(dataset))
    elif format == "table":
        print(as_text([*summary_tables(result), *comparison_tables(dataset, level)]))
        if is_peak_study(dataset):
            print(f"\n{in_words(peak_findings(dataset))}")
    else:
        _print_records(result, format)
        for note in input_notes(dataset):
            log.info("%s", note)


@_query
def interval(
    store: o.StorePath,
    width: Annotated[
        float | None, Argument(metavar="WIDTH", help="The fitted width. An inversion has its own.")
    ] = None,
    observed: Annotated[float | None, Option(metavar="WIDTH", help="The same, as an option.")] = None,
    sel: o.Sel = None,
    level: o.Level = 0.683,
    format: o.Format = "table",
) -> None:
    """Turn a fitted width into an interval on the true width."""
    from mcflow.analysis import intervals
    from mcflow.report.tables.cube import interval_table

    dataset, fitted = _selected(store, sel), observed if width is None else width
    if dataset.attrs["kind"] == "structure":
        raise McflowError(f"{store}: the structure's intervals come from: mcflow summary {store}")
    if fitted is None and dataset.attrs["kind"] not in ("inversion", "tachocline"):
        raise McflowError(f"give the fitted width, as in: mcflow interval {store} 0.02")
    result = intervals.interval(dataset, fitted, level)
    if format == "table":
        print(interval_table(result))
    else:
        _print_records(result, format)


@_query
def report(
    store: o.StorePath,
    out: Annotated[Path | None, Option(metavar="FILE.html", help="By default, beside the store.")] = None,
    sel: o.Sel = None,
    figures: Annotated[Path | None, Option(metavar="FOLDER", help="Also save each figure there.")] = None,
    flow_radius: Annotated[
        list[float] | None, Option(metavar="R", help="Draw the zonal flows at this radius. Repeatable.")
    ] = None,
    figure_format: Annotated[
        Literal["pdf", "png", "svg"], Option(help="The format of those figures.")
    ] = "pdf",
) -> None:
    """Write a self-contained HTML page about a store."""
    from mcflow.analysis.reference import with_reference
    from mcflow.report.page import render_report

    dataset = _selected(store, sel, whole="level")  # the figures and their captions need both levels
    dataset = with_reference(dataset, {"flow_radii": flow_radius}) if flow_radius else dataset
    page = out or _beside(store, ".html")
    with o.new_file(page, overwrite=page.suffix.lower() in (".html", ".htm")) as partial:
        partial.write_text(render_report(dataset, figures, figure_format), encoding="utf-8")
    print(page)


@_query
def status(store: o.StorePath) -> None:
    """Show a store's progress and flags, and the state of its SLURM job."""
    from mcflow.engine.clusters import job_state
    from mcflow.report.tables.status import status_table
    from mcflow.store.opening import open
    from mcflow.study.execution import jobs_folder, store_path

    job = job_state(jobs_folder(store_path(store)))
    print(
        f"{store}: not started yet; {job}" if job and not store.exists() else status_table(open(store), job)
    )


@_query
def export(
    store: o.StorePath,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Ends in .nc or .csv. By default, beside the store.")
    ] = None,
    format: Annotated[Literal["netcdf", "csv"] | None, Option(help="By default, told from --out.")] = None,
    sel: o.Sel = None,
    variable: Annotated[
        list[str] | None, Option(metavar="NAME", help="Export only this. Repeatable.")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a store as netCDF or CSV."""
    from mcflow.report.export import named_variables, variables_to_export, write_csv, write_netcdf

    dataset = _selected(store, sel)
    out = out or _beside(store, ".csv" if format == "csv" else ".nc")
    kind = format or {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}.get(out.suffix.lower())
    if kind is None:
        raise McflowError(f"{out}: end the name in .nc or .csv, or give --format")
    with o.new_file(out, overwrite) as partial:
        if kind == "csv":
            with partial.open("w", encoding="utf-8", newline="") as file:
                write_csv(variables_to_export(dataset, variable or []), file)
        else:
            write_netcdf(named_variables(dataset, variable) if variable else dataset, partial)
    print(out)
